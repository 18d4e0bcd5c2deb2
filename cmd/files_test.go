package cmd_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

func TestTheFolderForClientsMustExist(t *testing.T) {
	_, errs, status := runBMX(t, "", "run", "--client-files", filepath.Join(t.TempDir(), "gone"), inExamples("l2/l2.json"))
	if status != 2 || !strings.Contains(errs, "make the folder first") {
		t.Errorf("status %d, and: %s", status, errs)
	}
}

func TestUseFilesAndBenchSayTheSameOfACapture(t *testing.T) {
	for link, want := range map[layers.LinkType]string{
		layers.LinkTypeEthernet: "packet 1 was cut from 1500",
		layers.LinkTypeRaw:      "packet 1 is raw IP",
	} {
		process := switchCommand(t, "bmx", "run", "--use-files", "0", "-i", "1@a", inExamples("l2/l2.json"))
		file := orPanic(os.Create(filepath.Join(process.Dir, "a_in.pcap")))
		writer := pcapgo.NewWriter(file)
		_ = writer.WriteFileHeader(96, link) // a failure shows below
		_ = writer.WritePacket(gopacket.CaptureInfo{Length: 1500, CaptureLength: len(toStation2)}, []byte(toStation2))
		file.Close()

		d := startDaemon(t, nil, process)
		d.await(want)
		d.stop(syscall.SIGTERM)
		_, errs, _ := runBMX(t, "", "bench", "--duration", "1ms", "--pcap", file.Name(), inExamples("l2/l2.json"))
		if !strings.Contains(errs, want) {
			t.Errorf("bench said: %s", errs)
		}
	}
}
