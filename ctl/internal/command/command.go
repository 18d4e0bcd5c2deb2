package command

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/bmx-switch/bmx/ctl/internal/names"
)

//go:generate go test -run TestReferenceIsFresh -update

// Command is a row of the command table.
type Command struct {
	Name string
	// Args is the syntax. TABLE, ACTION, PROFILE, COUNTER, METER, REGISTER, VALUE_SET, HASH and
	// COMMAND are completed at the prompt.
	Args    string
	Summary string
	Added   bool // bmv2 does not have it

	least, most int  // arguments; most is many for no limit
	writes      bool // to a table or an action profile
	run         func(*Session, []string) error
}

const many = -1

// Topic is a part of the command table.
type Topic struct {
	Title    string
	Notes    string // for the manual
	Commands []Command
}

// Topics returns the command table.
func Topics() []Topic {
	return []Topic{
		programTopic(), tableTopic(), byKeyTopic(), indirectTopic(), profileTopic(), externTopic(), hashTopic(),
		replicationTopic(), queueTopic(), portTopic(), switchTopic(), helpTopic(),
	}
}

var (
	indexOnce sync.Once
	index     *names.Index[*Command]
)

// commands is built on first use, since help is in the table that it reads.
func commands() *names.Index[*Command] {
	indexOnce.Do(func() {
		index = names.NewIndex[*Command]("command")
		for _, topic := range Topics() {
			for i, c := range topic.Commands {
				index.Add(c.Name, &topic.Commands[i])
			}
		}
	})
	return index
}

func find(name string) (*Command, error) { return commands().Find(name) }

// Usage returns the name and the syntax.
func (c *Command) Usage() string { return strings.TrimSpace(c.Name + " " + c.Args) }

func (c *Command) checkCount(n int) error {
	if n >= c.least && (n <= c.most || c.most == many) {
		return nil
	}
	reply, problem := fmt.Sprintf("Wrong number of args, expected %d but got %d", c.most, n), "too many"
	if n < c.least {
		problem = "too few"
		if c.least != c.most {
			reply = "Insufficient number of args"
		}
	}
	return refuse(reply, "%s arguments; write `%s`", problem, c.Usage())
}

// subject returns what bmv2 calls the object of an extern's command.
func (c *Command) subject() string {
	subject, _, _ := strings.Cut(c.Name, "_")
	if slices.Contains([]string{"counter", "meter", "register"}, subject) {
		return subject
	}
	return "parser value set"
}
