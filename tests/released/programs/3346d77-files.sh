mqh solve scenarios.csv --probabilities 1,0.75
mqh solve scenarios.csv --probabilities 1,0.75 --method dual:SCS --json
mqh solve scenarios.csv --probabilities 1,0.6 --output levels.csv
mqh compare scenarios.csv --probabilities 1,0.75 --method flow,primal,dual
