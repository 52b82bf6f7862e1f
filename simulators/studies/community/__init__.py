"""El Geneidy and Howard 2020 (doi:10.1016/j.apenergy.2020.114600): calls on 30 English homes."""
