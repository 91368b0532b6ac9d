"""From a study and its model to the problem that the search solves."""

from wdn_epanet.formulate.formulation import Formulation, formulate, load_study

__all__ = ["Formulation", "formulate", "load_study"]
