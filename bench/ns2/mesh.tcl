# Still nodes with ns-2's default 802.11 radio, for the other scripts here.

# Makes the simulator `ns` and the array `node`, from a list of {x y} in metres.
proc build_mesh {places routing mbps seed} {
    global ns node defaultRNG
    $defaultRNG seed $seed
    Mac/802_11 set dataRate_ ${mbps}Mb
    # Nothing is to be split into smaller packets.
    Agent/UDP set packetSize_ 2000

    set ns [new Simulator]
    $ns trace-all [open /dev/null w]
    set area [new Topography]
    $area load_flatgrid 3000 3000
    create-god [llength $places]
    $ns node-config -adhocRouting $routing -llType LL -macType Mac/802_11 \
        -ifqType Queue/DropTail/PriQueue -ifqLen 50 -antType Antenna/OmniAntenna \
        -propType Propagation/TwoRayGround -phyType Phy/WirelessPhy \
        -channel [new Channel/WirelessChannel] -topoInstance $area \
        -agentTrace OFF -routerTrace OFF -macTrace OFF -movementTrace OFF
    foreach place $places {
        set made [$ns node]
        $made set X_ [lindex $place 0]
        $made set Y_ [lindex $place 1]
        set node([$made id]) $made
    }
}

# Cheng and Mohapatra's grid: 5 by 5, 200 m apart, numbered row by row.
proc grid_places {} {
    for {set index 0} {$index < 25} {incr index} {
        lappend places [list [expr {$index % 5 * 200}] [expr {$index / 5 * 200}]]
    }
    return $places
}

# Returns a UDP agent that sends from one node to another, where `on_arrival` is called with each packet's data.
proc connect_udp {from to on_arrival} {
    global ns node
    set source [new Agent/UDP]
    set sink [new Agent/UDP]
    $ns attach-agent $node($from) $source
    $ns attach-agent $node($to) $sink
    $ns connect $source $sink
    $sink proc process_data {size data} "$on_arrival \$data"
    return $source
}

# Calls `script` at this interval, from now until `stop`.
proc every {interval stop script} {
    global ns
    if {[$ns now] < $stop} {
        eval $script
        $ns at [expr {[$ns now] + $interval}] [list every $interval $stop $script]
    }
}

# Prints a result among ns-2's own messages, and ends the run.
proc finish {result} {
    puts "result $result"
    exit 0
}
