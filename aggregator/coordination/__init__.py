"""Day-ahead coordination of heating: Dong, Zhang and Strbac 2021, on files of homes and on live gateways."""
