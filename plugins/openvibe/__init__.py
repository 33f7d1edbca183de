"""The OpenViBE box, and the scenarios that `bcimod openvibe` writes around it."""
