"""What runs inside OpenViBE: Python 3.7, the standard library, and relative imports only."""
