"""What the scripts behind the published figures and the shipped files share."""
