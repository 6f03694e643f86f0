"""One function for each thing that a user does. `wdn_opt` exports them."""
