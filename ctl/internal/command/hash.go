package command

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/literal"
	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/internal/hash"
)

func hashTopic() Topic {
	const crc = "HASH POLYNOMIAL INITIAL FINAL_XOR REFLECT_DATA REFLECT_REMAINDER"
	return Topic{
		Title: "Hashes",
		Notes: "HASH is the name of a calculation in the JSON, such as `calc_0`. The two REFLECT arguments are true or false.",
		Commands: []Command{
			{Name: "set_crc16_parameters", Args: crc, least: 6, most: 6, run: setCRC(16), Summary: "Set up a crc16_custom hash."},
			{Name: "set_crc32_parameters", Args: crc, least: 6, most: 6, run: setCRC(32), Summary: "Set up a crc32_custom hash."},
			{Name: "set_toeplitz_hash_key", Args: "HASH HEX", least: 2, most: 2, run: setToeplitzKey,
				Summary: "Set a Toeplitz hash's key, a multiple of 4 bytes long."},
		},
	}
}

func setCRC(width int) func(*Session, []string) error {
	return func(s *Session, args []string) error {
		reply := fmt.Sprintf("Invalid crc%d_custom name (%s)", width, args[0])
		f, err := lookUp(s, args[0], (*device.Objects).Hash)
		if err != nil {
			return refuse(reply, "%w", err)
		}
		crc, ok := hash.CustomCRC(f)
		if !ok || crc.Width != width {
			return refuse(reply, "the algorithm of %s is not crc%d_custom", args[0], width)
		}
		for i, field := range []*uint64{&crc.Polynomial, &crc.Initial, &crc.FinalXOR} {
			*field, ok = literal.Count(args[1+i])
			if !ok || *field>>width != 0 {
				return refuse(fmt.Sprintf("Integer cannot fit within %d bits", width),
					"%s is not a number of %d bits", names.Quote(args[1+i]), width)
			}
		}
		for i, field := range []*bool{&crc.ReflectData, &crc.ReflectRemainder} {
			if *field, err = boolean(args[4+i]); err != nil {
				return err
			}
		}
		return hash.SetCRC(f, crc)
	}
}

func boolean(word string) (bool, error) {
	if value, ok := literal.Count(word); ok {
		return value != 0, nil
	}
	if yes := strings.EqualFold(word, "true"); yes || strings.EqualFold(word, "false") {
		return yes, nil
	}
	return false, refuse("Invalid bool parameter", "%s is neither true nor false", names.Quote(word))
}

func setToeplitzKey(s *Session, args []string) error {
	const kind = "Toeplitz hash"
	key, err := hex.DecodeString(strings.TrimPrefix(args[1], "0x"))
	if err != nil {
		return refuse("Toeplitz hash key must be a hex string", "the key %s is not pairs of hex digits", names.Quote(args[1]))
	}
	if len(key)%4 != 0 {
		return refuse("Toeplitz hash key must be a multiple of 4 bytes in length", "the key has %d bytes, which is not a multiple of 4", len(key))
	}
	f, err := lookUp(s, args[0], (*device.Objects).Hash)
	if err != nil {
		return coded(kind, "INVALID_CALCULATION_NAME", err)
	}
	if _, ok := hash.ToeplitzKey(f); !ok {
		return coded(kind, "WRONG_TYPE_CALCULATION", fmt.Errorf("%s is not a Toeplitz hash", args[0]))
	}
	if err := hash.SetToeplitzKey(f, key); err != nil {
		return coded(kind, "INVALID_KEY", err)
	}
	return nil
}
