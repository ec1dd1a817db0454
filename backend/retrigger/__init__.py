"""Run the SVOM/ECLAIRs trigger again on the ground."""
