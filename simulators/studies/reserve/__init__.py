"""Reserve from 1,000 heat pumps: Zhang, Good and Mancarella 2019, doi:10.1016/j.apenergy.2018.10.058."""
