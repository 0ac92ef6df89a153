package server

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"
)

// Two nodes may both reach the store, and not each other. The clients of each could then not use the groups of the
// other. So each lists in its entry whom it does not reach, and all work out from the entries who stands aside.

// splitGrace is longer than a link takes to come up.
const splitGrace = 2 * time.Second

type splits struct {
	unlinked map[string]time.Time // since when, by node
	aside    map[string]bool
}

// unreached returns the value of [member.Unreached].
func (n *node) unreached() string {
	since, due := map[string]time.Time{}, false
	for _, name := range n.others() {
		if !n.linkedTo(name) && n.isMember() {
			since[name] = cmp.Or(n.unlinked[name], time.Now())
			due = due || time.Since(since[name]) > splitGrace
		}
	}
	n.unlinked = since
	if !due {
		return ""
	}
	return strings.Join(slices.Sorted(maps.Keys(since)), " ")
}

// standingAside returns the nodes without which all others reach each other. It takes the word of both ends, since a node
// that has died says nothing. One that is draining goes first, then the one that reaches fewest, then the last by name.
func standingAside(members map[string]member) map[string]bool {
	aside := map[string]bool{}
	misses := func(name string) []string {
		return slices.DeleteFunc(strings.Fields(members[name].Unreached), func(other string) bool { return aside[other] })
	}
	rank := func(name string) int {
		if members[name].Draining {
			return len(members)
		}
		return len(misses(name))
	}
	for {
		var split []string
		for name := range members {
			if !aside[name] && slices.ContainsFunc(misses(name), func(other string) bool { return slices.Contains(misses(other), name) }) {
				split = append(split, name)
			}
		}
		if len(split) == 0 {
			return aside
		}
		aside[slices.MaxFunc(split, func(a, b string) int { return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a, b)) })] = true
	}
}

// mayHandTo reports whether a group can go to another node now. One that stands aside waits for no link.
func (n *node) mayHandTo(name string) bool { return n.linkedTo(name) || n.aside[n.name] }
