wait $pings
echo "pings lost to reload and take-over: $(cat /run/lost)"
[ "$(cat /run/lost)" = 0 ]
[ "$(sessions)" = "$before" ]
ip route add blackhole 172.16.0.0/12
eventually says 172.16.0.0/12 bmxctl table_show kernel_ipv4_routes
