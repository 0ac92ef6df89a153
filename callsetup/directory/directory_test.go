package directory_test

import (
	"errors"
	"fmt"
	"log"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/directory"
)

// A temporary group has the members of its constituents.
func Example() {
	dir, err := directory.New(
		[]directory.User{{ID: "sip:alice@example.org", Rights: directory.StandardRights()}},
		[]directory.Group{
			{ID: "sip:fire@example.org", Members: []directory.Member{{User: "sip:alice@example.org", Priority: 5}}},
			{ID: "sip:incident@example.org", Constituents: []string{"sip:fire@example.org"}},
		})
	if err != nil {
		log.Fatal(err)
	}
	member, ok := dir.Member("sip:incident@example.org", "sip:alice@example.org")
	fmt.Println(member.Priority, ok, dir.RegroupedInto("sip:fire@example.org"))
	// Output: 5 true sip:incident@example.org
}

type (
	users  = []directory.User
	groups = []directory.Group
)

func TestInvalidEntries(t *testing.T) {
	a, inG := directory.User{ID: "sip:a"}, []string{"sip:g"}
	for cause, c := range map[string]struct {
		users  users
		groups groups
	}{
		"sip:a is listed twice": {users: users{a, a}},
		"is not a URI":          {users: users{{ID: "sip:a>\r\nVia: x"}}},
		"the same MCData ID":    {users: users{a, {ID: "sip:b", DataID: "sip:a"}}},
		"a negative limit":      {users: users{{ID: "sip:a", MaxGroupCalls: -1}}},
		"sip:a is a user":       {users{a}, groups{{ID: "sip:a"}}},
		"is not a user":         {nil, groups{{ID: "sip:g", Members: []directory.Member{{User: "sip:a"}}}}},
		"exclude each other":    {nil, groups{{ID: "sip:g", Talkers: 2, AudioCutIn: true}}},
		"not a permanent group": {nil, groups{{ID: "sip:t", Constituents: inG}}},
		"sip:g is regrouped":    {nil, groups{{ID: "sip:g"}, {ID: "sip:t", Constituents: inG}, {ID: "sip:u", Constituents: inG}}},
		"group sip:g is listed": {nil, groups{{ID: "sip:g"}, {ID: "sip:g"}}},
	} {
		if _, err := directory.New(c.users, c.groups); !errors.Is(err, directory.ErrInvalid) || !strings.Contains(err.Error(), cause) {
			t.Errorf("want %q, got %v", cause, err)
		}
	}
}

func TestRemovalLeavesNoTrace(t *testing.T) {
	members := []directory.Member{{User: "sip:a"}, {User: "sip:b"}}
	dir, err := directory.New(users{{ID: "sip:a"}, {ID: "sip:b"}}, groups{{ID: "sip:g", Members: members}, {ID: "sip:t", Constituents: []string{"sip:g"}}})
	if err != nil {
		t.Fatal(err)
	}
	before := dir.Group("sip:g")
	dir.RemoveUser("sip:a")
	if _, ok := dir.Member("sip:t", "sip:a"); ok || dir.DataUser("sip:a") != nil || len(dir.Group("sip:g").Members) != 1 || len(before.Members) != 2 {
		t.Errorf("the group was %v, and is %v", before, dir.Group("sip:g"))
	}
	dir.RemoveGroup("sip:g")
	if len(dir.GroupsOf("sip:b"))+len(dir.Group("sip:t").Constituents) > 0 || dir.RegroupedInto("sip:g") != "" {
		t.Errorf("left: %v, %v", dir.GroupsOf("sip:b"), dir.Group("sip:t"))
	}
}

func TestOnlyForeignMembersAndConstituentsNeedNoEntry(t *testing.T) {
	const guest, theirs, ours, both = "sip:guest@partner", "sip:g@partner", "sip:g@home", "sip:both@home"
	foreign := func(id string) bool { return strings.HasSuffix(id, "@partner") }
	groups := []directory.Group{{ID: ours, Members: []directory.Member{{User: guest}}}, {ID: both, Constituents: []string{ours, theirs}}}
	if _, err := directory.New(nil, groups); !errors.Is(err, directory.ErrInvalid) {
		t.Errorf("with no partner: %v", err)
	}
	d, err := directory.NewWithForeign(nil, groups, foreign)
	if err != nil {
		t.Fatal(err)
	}
	if _, member := d.Member(both, guest); !member || d.RegroupedInto(theirs) != both {
		t.Errorf("member: %v, regrouped into %q", member, d.RegroupedInto(theirs))
	}
	for _, user := range []string{"sip:nobody@home", "sip:a b@partner"} {
		if err := d.SetGroup(directory.Group{ID: ours, Members: []directory.Member{{User: user}}}); !errors.Is(err, directory.ErrInvalid) {
			t.Errorf("%s: %v", user, err)
		}
	}
}
