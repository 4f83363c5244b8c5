"""The fitted estimator: small networks that choose a kind of noise, and model that which fits no simple kind."""
