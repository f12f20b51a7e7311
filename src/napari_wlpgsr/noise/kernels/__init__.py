"""The loops over pixels behind the noise modules. Importing one loads numba."""
