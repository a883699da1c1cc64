"""The figures that Sato and Suto quote in their evaluation. None of them is ours.

Throughputs are in Mbit/s at T = 50 (the paper labels them Mbps/m^2); gains and losses are in
percent. The suffix is the number of stations.
"""

PAPER = {
    "throughput_nested_7": 103.5,
    "throughput_placement_7": 93.2,
    "throughput_pure_7": 90.4,
    "throughput_regular_7": 87.4,
    "throughput_random_7": 72.1,
    "gain_7": 18.4,  # of nested over regular
    "gain_19": 22.8,
    "crossing_placement_7": 21,  # the T from which it beats regular
    "crossing_pure_7": 39,
    "loss_10db_7": 5.4,  # of nested, from no error to 10 dB
    "loss_10db_19": 6.0,
    "gain_10db_7": 18.8,
    "throughput_10db_7": 103.5,  # of nested; the text gives the same figure without error
    "throughput_10db_19": 99.1,
}
