package command

import (
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/literal"
	"github.com/bmx-switch/bmx/internal/extern"
)

func externTopic() Topic {
	return Topic{
		Title: "Counters, meters, registers and value sets",
		Notes: "The INDEX of a direct counter or meter is the handle of an entry. A meter takes a `RATE:BURST` for each of " +
			"its rates, the committed one first. RATE is in bytes or packets a microsecond, and BURST in bytes or packets.",
		Commands: []Command{
			{Name: "counter_read", Args: "COUNTER INDEX", least: 2, most: 2, run: counterRead, Summary: "Print a counter."},
			{Name: "counter_write", Args: "COUNTER INDEX PACKETS BYTES", least: 4, most: 4, run: counterWrite, Summary: "Set a counter."},
			{Name: "counter_reset", Args: "COUNTER", least: 1, most: 1, run: counterReset, Summary: "Set every counter of the array to 0."},
			{Name: "counter_dump", Args: "COUNTER", Added: true, least: 1, most: 1, run: counterDump(false),
				Summary: "Print every counter of the array that is not 0."},
			{Name: "counter_read_reset", Args: "COUNTER", Added: true, least: 1, most: 1, run: counterDump(true),
				Summary: "Print every counter that is not 0, and set it to 0, with no packet counted between the two."},
			{Name: "meter_set_rates", Args: "METER INDEX RATE:BURST...", least: 2, most: many, run: meterSetRates,
				Summary: "Set a meter's rates."},
			{Name: "meter_array_set_rates", Args: "METER RATE:BURST...", least: 1, most: many, run: meterArraySetRates,
				Summary: "Set the rates of every meter of the array."},
			{Name: "meter_get_rates", Args: "METER INDEX", least: 2, most: 2, run: meterGetRates, Summary: "Print a meter's rates."},
			{Name: "register_read", Args: "REGISTER [INDEX]", least: 1, most: 2, run: registerRead, Summary: "Print one cell, or all."},
			{Name: "register_write", Args: "REGISTER INDEX VALUE", least: 3, most: 3, run: registerWrite, Summary: "Set a cell."},
			{Name: "register_reset", Args: "REGISTER", least: 1, most: 1, run: registerReset, Summary: "Set every cell to 0."},
			{Name: "register_read_reset", Args: "REGISTER", Added: true, least: 1, most: 1, run: registerReadReset,
				Summary: "Print every cell, and set it to 0, with no packet's update between the two."},
			{Name: "pvs_add", Args: "VALUE_SET VALUE", least: 2, most: 2, run: changeValueSet((*extern.ValueSet).Add),
				Summary: "Add a value to a parser's value set, unless it is there."},
			{Name: "pvs_remove", Args: "VALUE_SET VALUE", least: 2, most: 2, run: changeValueSet((*extern.ValueSet).Remove),
				Summary: "Remove a value, if it is there."},
			{Name: "pvs_get", Args: "VALUE_SET", least: 1, most: 1, run: valueSetGet, Summary: "Print the values."},
			{Name: "pvs_clear", Args: "VALUE_SET", least: 1, most: 1, run: valueSetClear, Summary: "Remove every value."},
		},
	}
}

// indexed finds an array and reads the index that follows its name.
func indexed[T any](s *Session, args []string, in func(*device.Objects, string) (T, error)) (T, int, error) {
	array, err := lookUp(s, args[0], in)
	if err != nil {
		return array, 0, err
	}
	index, err := numberInt(args[1], "index")
	return array, index, err
}

func counterRead(s *Session, args []string) error {
	counter, index, err := indexed(s, args, (*device.Objects).Counter)
	if err != nil {
		return err
	}
	if counter.Table != nil {
		s.printf("this is the direct counter for table %s", counter.Table.Spec.Name)
	}
	count, err := counter.Read(index)
	if err != nil {
		return err
	}
	s.printf("%s[%d]= (%d bytes, %d packets)", args[0], index, count.Bytes, count.Packets)
	if s.wantsJSON() { // controllers poll this, and collecting garbage takes time from the workers
		s.result = object{"name": counter.Spec.Name, "index": index, "bytes": count.Bytes, "packets": count.Packets}
	}
	return nil
}

func counterWrite(s *Session, args []string) error {
	counter, index, err := indexed(s, args, (*device.Objects).Counter)
	if err != nil {
		return err
	}
	var count extern.Count
	if count.Packets, err = number(args[2], "packets", math.MaxUint64); err != nil {
		return err
	}
	if count.Bytes, err = number(args[3], "bytes", math.MaxUint64); err != nil {
		return err
	}
	if counter.Table != nil {
		s.printf("writing to direct counter for table %s", counter.Table.Spec.Name)
	}
	if err := counter.Write(index, count); err != nil {
		return err
	}
	s.printf("%s[%d] has been updated", args[0], index)
	return nil
}

func counterReset(s *Session, args []string) error {
	counter, err := lookUp(s, args[0], (*device.Objects).Counter)
	if err != nil {
		return err
	}
	if counter.Table != nil {
		s.printf("this is the direct counter for table %s", counter.Table.Spec.Name)
	}
	return counter.Reset()
}

func registerRead(s *Session, args []string) error {
	if len(args) == 1 {
		return registerReadAll(s, args[0], false)
	}
	register, index, err := indexed(s, args, (*device.Objects).Register)
	if err != nil {
		return err
	}
	cell, err := register.Read(index)
	if err != nil {
		return err
	}
	value := string(literal.AppendDecimal(nil, cell))
	s.printf("%s[%d]= %s", args[0], index, value)
	s.result = object{"index": index, "value": json.Number(value)}
	return nil
}

func registerWrite(s *Session, args []string) error {
	register, index, err := indexed(s, args, (*device.Objects).Register)
	if err != nil {
		return err
	}
	// Here, unlike in entries, bmv2 takes leading zeros and negative numbers.
	text, negative := strings.CutPrefix(args[2], "-")
	if small, ok := literal.Count(text); ok {
		text = fmt.Sprint(small)
	}
	value, bad := s.value(text, register.Width())
	if bad != nil {
		reply := "Bad format for value, must be an integer"
		if bad.Reply == literal.TooLarge {
			reply = bad.Reply
		}
		return refuse(reply, "register %s: %w", args[0], bad)
	}
	if negative {
		n := new(big.Int).SetBytes(value)
		value = literal.Complement(n.Neg(n), register.Width()).Bytes()
	}
	return register.Write(index, value)
}

func registerReset(s *Session, args []string) error {
	register, err := lookUp(s, args[0], (*device.Objects).Register)
	if err == nil {
		register.Reset()
	}
	return err
}

func changeValueSet(change func(*extern.ValueSet, []byte) error) func(*Session, []string) error {
	return func(s *Session, args []string) error {
		set, err := lookUp(s, args[0], (*device.Objects).ValueSet)
		if err != nil {
			return err
		}
		value, bad := s.value(args[1], set.Width())
		if bad == nil {
			return change(set, value)
		}
		if bad.Reply == literal.TooLarge {
			bad.Reply = fmt.Sprintf("Input is too large, it should fit within %d bits", set.Width())
		}
		return refuse(bad.Reply, "value set %s: %w", args[0], bad)
	}
}

func valueSetGet(s *Session, args []string) error {
	set, err := lookUp(s, args[0], (*device.Objects).ValueSet)
	if err != nil {
		return err
	}
	values := []hexValue{}
	for _, value := range set.List() {
		s.printf("%x", value)
		values = append(values, value)
	}
	s.result = object{"values": values}
	return nil
}

func valueSetClear(s *Session, args []string) error {
	set, err := lookUp(s, args[0], (*device.Objects).ValueSet)
	if err == nil {
		set.Clear()
	}
	return err
}
