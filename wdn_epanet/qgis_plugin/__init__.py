"""The QGIS plug-in. `wdn-epanet qgis-plugin` copies this package into a zip.

It runs in QGIS's own Python, which may be as old as 3.9, so it imports only QGIS and the standard library.
"""


def classFactory(iface: object) -> object:
    from .provider import Plugin

    return Plugin()
