# Cheng and Mohapatra's table I under ns-2's AODV. Prints the percentage of video packets lost.
# Usage: ns cheng-grid.tcl MBPS SEED
source [file join [file dirname [info script]] mesh.tcl]
lassign $argv mbps seed
build_mesh [grid_places] AODV $mbps $seed

set sent 0
set arrived 0

proc ignore {data} {}

proc arrive {data} {
    incr ::arrived
}

# The paper's clip is 400 frames in GOPs of 10, at 150 kb/s, in 570 packets of up to 1000 bytes. With one packet
# for each P frame that leaves 5.25 for an I frame. The sizes are ours, and meet those totals.
proc send_frame {agent} {
    set frame [expr {[incr ::frames($agent)] - 1}]
    set bytes [expr {$frame % 10 > 0 ? 305 : $frame % 40 > 0 ? 4500 : 5520}]
    for {} {$bytes > 0} {incr bytes -1000} {
        $agent send [expr {min($bytes, 1000)}] video
        incr ::sent
    }
}

foreach {from to cbr_start video_start} {10 14 0 10 16 8 5 15} {
    $ns at $cbr_start [list every [expr {512 * 8 / 200e3}] 40 [list [connect_udp $from $to ignore] send 512 cbr]]
    $ns at $video_start [list every 0.04 [expr {$video_start + 15.99}] [list send_frame [connect_udp $from $to arrive]]]
}

$ns at 45 {finish [expr {100.0 * ($sent - $arrived) / $sent}]}
$ns run
