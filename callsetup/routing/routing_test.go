package routing_test

import (
	"fmt"
	"log"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/routing"
)

func Example() {
	fire := &routing.Peer{
		Name: "fire", Participating: "sip:mcptt@fire.example", Controlling: "sip:controlling@fire.example",
		Opened: map[string]routing.Policy{"sip:patrol@police.example": {}, "sip:alice@police.example": {PrivateCall: true}},
	}
	routes, err := routing.NewTable(map[string]*routing.Peer{"fire.example": fire})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(routes.Home("sip:engines@Fire.Example").Name)
	fmt.Println(routes.Home("sip:chief@police.example;x=@fire.example") == nil)
	fmt.Println(fire.Reaches("sip:alice@police.example"), fire.Reaches("sip:bob@police.example"))
	// Output:
	// fire
	// true
	// true false
}

func TestBadTablesAreRefused(t *testing.T) {
	peer := func(name string) *routing.Peer {
		return &routing.Peer{Name: name, Participating: "sip:p@x", Controlling: "sip:c@x"}
	}
	for name, domains := range map[string]map[string]*routing.Peer{
		"no peer":        {"a": nil},
		"no domain":      {"": peer("a")},
		"no PSI":         {"a": {Name: "a"}},
		"a domain twice": {"a": peer("a"), "A": peer("b")},
		"a name twice":   {"a": peer("a"), "b": peer("a")},
	} {
		if _, err := routing.NewTable(domains); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
