# One row of lab/tests/lab/ns2.csv: evenly spaced UDP packets over fixed routes.
# Usage: ns flows.tcl PLACES ROUTES MBPS RTS_THRESHOLD KBPS MEASURE SEED
source [file join [file dirname [info script]] mesh.tcl]
lassign $argv metres routes mbps rts_threshold kbps measure seed

set payload 1000
# ns-2 counts no UDP or IP header here, and its 802.11 header is 2 bytes shorter than the lab's.
set packet [expr {$payload + 28 + 2}]
set start 5.0
set measured_from [expr {$start + 2}]
set seconds 20
set stop [expr {$measured_from + $seconds}]

Mac/802_11 set RTSThreshold_ $rts_threshold
set places [expr {$metres eq "grid" ? [grid_places] : [lmap x $metres {list $x 0}]}]
build_mesh $places DumbAgent $mbps $seed

# ns-2 has no static wireless routes, so each relay is an application that sends its packets on.
proc relay {agent sent_at} {
    if {$sent_at ne "arp"} {
        $agent send $::packet $sent_at
    }
}

proc arrive {flow sent_at} {
    if {$sent_at ne "arp" && [$::ns now] >= $::measured_from} {
        lappend ::delays($flow) [expr {[$::ns now] - $sent_at}]
    }
}

proc originate {agent} {
    $agent send $::packet [$::ns now]
}

set flow 0
set resolved_at 0
foreach route $routes {
    set nodes [split $route -]
    set delays($flow) {}
    set on_arrival [list arrive $flow]
    for {set hop [expr {[llength $nodes] - 1}]} {$hop > 0} {incr hop -1} {
        set agent [connect_udp [lindex $nodes $hop-1] [lindex $nodes $hop] $on_arrival]
        set on_arrival [list relay $agent]
        # The lab has no ARP, so it is done beforehand, one hop at a time.
        $ns at [set resolved_at [expr {$resolved_at + 0.1}]] "$agent send 100 arp"
    }
    $ns at $start [list every [expr {$payload * 8.0 / ($kbps * 1000)}] $stop [list originate $agent]]
    incr flow
}

proc kbps {delays} {
    expr {[llength $delays] * $::payload * 8.0 / $::seconds / 1000}
}

proc report {} {
    global delays
    switch $::measure {
        total_kbps { finish [kbps [concat {*}[dict values [array get delays]]]] }
        first_kbps { finish [kbps $delays(0)] }
        delay_ms { finish [expr {1000 * [tcl::mathop::+ {*}$delays(0)] / [llength $delays(0)]}] }
    }
    error "there is no measure called $::measure"
}

$ns at $stop report
$ns run
