package wire

import (
	"net"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/bmx-switch/bmx/bench/internal/traffic"
)

// Addresses is what plain test packets are sent from and to. Both IP addresses are of one version.
type Addresses struct {
	SourceMAC, DestMAC net.HardwareAddr
	Source, Dest       netip.Addr
}

// UDP returns packets of size bytes, or as few more as their headers need, whose flows differ in
// their ports.
func (a Addresses) UDP(flows, size int) (*traffic.List, error) {
	const firstPort, ports, discard = 49152, 1 << 14, 9
	ethernet := &layers.Ethernet{SrcMAC: a.SourceMAC, DstMAC: a.DestMAC, EthernetType: layers.EthernetTypeIPv4}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: a.Source.AsSlice(), DstIP: a.Dest.AsSlice()}
	headers := 14 + 20 + 8
	if a.Dest.Is6() {
		ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: a.Source.AsSlice(), DstIP: a.Dest.AsSlice()}
		ethernet.EthernetType, headers = layers.EthernetTypeIPv6, 14+40+8
	}
	payload := append(make(gopacket.Payload, max(0, size-headers-TagSize)), BlankTag()...)
	set, buffer := traffic.Set{}, gopacket.NewSerializeBuffer()
	for flow := range flows {
		udp := &layers.UDP{SrcPort: layers.UDPPort(firstPort + flow%ports), DstPort: discard}
		if flow >= ports {
			udp.DstPort = layers.UDPPort(firstPort + flow/ports)
		}
		if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
			return nil, err
		}
		options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
		if err := gopacket.SerializeLayers(buffer, options, ethernet, ip, udp, payload); err != nil {
			return nil, err
		}
		set.Add(0, buffer.Bytes())
	}
	return set[0], nil
}
