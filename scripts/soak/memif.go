package main

import (
	"errors"
	"fmt"
	"path/filepath"
)

// memif returns the name of the memif that leads to the host of a port.
func (r *rig) memif(port byte) string {
	return fmt.Sprintf("memif:%s,id=%d", filepath.Join(r.folder, "memif"), port)
}

// visitByMemif starts a second bmx, which wires the last pair of hosts to the switch's memifs. Once their
// packets pass, it ends with more of them under way, and is killed every other time.
func (w *work) visitByMemif() error {
	const from, to = 4, 5
	a, b := ports[from], ports[to]
	peer, err := w.spawn(w.program("wire"), "--socket", w.socket()+".peer", "--io", "af_packet",
		"-i", "1@"+portName(a), "-i", "2@"+w.memif(a)+",role=client", "-i", "5@"+w.memif(b)+",role=client", "-i", "6@"+portName(b))
	if err != nil {
		return err
	}
	w.peers++
	err = w.awaitPath(from, to, fmt.Sprint("peer ", w.peers))
	for i := 0; i < burst && err == nil; i++ {
		_, err = w.sockets[from].WriteToUDPAddrPort([]byte("farewell"), hostAddr(b))
	}
	if err != nil || w.peers%2 == 0 {
		return errors.Join(err, peer.stop())
	}
	err = peer.Process.Kill()
	<-peer.ended
	return err
}
