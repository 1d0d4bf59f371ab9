"""What a campaign will cost, and the job scripts that follow from that."""
