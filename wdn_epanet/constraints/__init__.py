"""The limits that a design must meet, each stated once for the searches, the bound, the verifier and the report.

`registry` lists them, `violation` holds EPANET's figures against them, and `margins` gives the searches their slacks.
"""
