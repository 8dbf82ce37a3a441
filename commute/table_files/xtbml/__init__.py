"""XTbML, the format of the Society of Actuaries' table database."""
