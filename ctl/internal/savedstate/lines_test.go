package savedstate

import (
	"bufio"
	"bytes"
	"errors"
	"testing"
)

type anyRecord struct{}

func (anyRecord) Put(string, []byte) error { return nil }

func TestAnyChangedByteAndAnyCutIsRefused(t *testing.T) {
	var file bytes.Buffer
	w := NewWriter(&file)
	err := errors.Join(w.Put(kindProgram, []byte("{}")), w.Put(kindPorts, []byte(`{"1":"eth1"}`)),
		w.Put(kindEntries, []byte{0, 1, 2, 0xff}), w.Put(kindEnd, []byte("{}")))
	in := bufio.NewReader(nil)
	read := func(text []byte) error {
		in.Reset(bytes.NewReader(text))
		r, err := NewReader(in)
		if err != nil {
			return err
		}
		return r.Section(anyRecord{})
	}
	good := file.Bytes()
	if err := errors.Join(err, read(good)); err != nil {
		t.Fatal(err)
	}
	for at := range good {
		if read(good[:at]) == nil {
			t.Errorf("a cut at byte %d was not noticed", at)
		}
		for change := 1; change < 256; change++ {
			bad := bytes.Clone(good)
			bad[at] ^= byte(change)
			if read(bad) == nil {
				t.Errorf("%q was not refused", bad)
			}
		}
	}
}
