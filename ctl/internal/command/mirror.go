package command

import (
	"fmt"
	"math"

	"github.com/bmx-switch/bmx/tm"
)

// integer reads a number for the commands that bmv2's targets add, which word their reply their own way.
func integer(word, what string) (uint32, error) { return number32(word, what+", expected integer") }

func twoIntegers(args []string, first, second string) (a, b uint32, err error) {
	if a, err = integer(args[0], first); err == nil {
		b, err = integer(args[1], second)
	}
	return a, b, err
}

func mirrorToPort(s *Session, args []string) error {
	id, port, err := twoIntegers(args, "mirror_id", "egress_port")
	if err != nil {
		return err
	}
	return s.device.TM().SetSession(tm.Session{ID: id, Port: port, HasPort: true})
}

func mirrorToGroup(s *Session, args []string) error {
	id, group, err := twoIntegers(args, "mirror_id", "mgrp")
	if err != nil {
		return err
	}
	if err := s.device.TM().SetSession(tm.Session{ID: id, Group: group, HasGroup: true}); err != nil {
		return err
	}
	// psa_switch's prompt answers here, and simple_switch's does not.
	if p, err := s.device.Program(); err == nil && p.Architecture() == "psa" {
		s.printf("Associating multicast group %d to mirroring session %d", group, id)
	}
	return nil
}

func (s *Session) mirrorSession(word string) (tm.Session, error) {
	id, err := integer(word, "mirror_id")
	if err != nil {
		return tm.Session{}, err
	}
	session, ok := s.device.TM().Session(id)
	if !ok {
		return session, coded("mirroring", tm.SessionNotFound.Error(),
			fmt.Errorf("there is no mirror session %d; make it with mirroring_add", id))
	}
	return session, nil
}

func mirrorTruncate(s *Session, args []string) error {
	session, err := s.mirrorSession(args[0])
	if err != nil {
		return err
	}
	length, err := number(args[1], "bytes, expected integer", math.MaxInt32)
	if err != nil {
		return err
	}
	session.Truncate = uint32(length)
	return s.device.TM().SetSession(session)
}

func mirrorDelete(s *Session, args []string) error {
	id, err := integer(args[0], "mirror_id")
	if err != nil {
		return err
	}
	return s.device.TM().DeleteSession(id)
}

func mirrorGet(s *Session, args []string) error {
	session, err := s.mirrorSession(args[0])
	if err != nil {
		return err
	}
	result := object{"session": session.ID, "port": nil, "group": nil, "truncate": session.Truncate}
	port, group, more := "None", "None", ""
	if session.HasPort {
		port, result["port"] = fmt.Sprint(session.Port), session.Port
	}
	if session.HasGroup {
		group, result["group"] = fmt.Sprint(session.Group), session.Group
	}
	if session.Truncate != 0 {
		more = fmt.Sprintf(", truncate=%d", session.Truncate)
	}
	s.printf("MirroringSessionConfig(port=%s, mgid=%s%s)", port, group, more)
	s.result = result
	return nil
}
