// Package load measures a server that it starts itself, in a child process on loopback.
// It takes no address, so it cannot be aimed at anything else.
//
// The simulated users run the client's own registration and call machines, but share
// SIP sockets, and are handed their tokens and keys. See docs/performance.md.
package load

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
)

// A Plan says what load to make.
type Plan struct {
	Users    int
	Groups   int // zero means one for every CallSize users
	Calls    int // zero means in a tenth of the groups
	CallSize int // the members of each group
	Duration time.Duration
	Plain    bool
	// SharedPorts has the legs of users share a few ports at their server.
	SharedPorts bool
	// Growth lists group sizes whose cost for each member is compared.
	Growth []int
	// Overload adds the measurement of emergencies under overload.
	Overload bool
	// Partners adds the measurement of floor access through two servers.
	Partners bool
	// Cores adds that of call set-up with one processor and with two.
	Cores bool
	// Nodes adds that of clusters of up to so many nodes.
	Nodes int
	// ProfileDir, if set, is where the servers write CPU and heap profiles.
	ProfileDir string
}

// Bounds of a plan. Those on users and legs are a server's defaults.
const (
	maxUsers    = 100_000
	maxNodes    = 16
	maxLegs     = 10_000
	maxPlaces   = 1_000_000 // in all groups together
	minDuration = 100 * time.Millisecond
	maxDuration = time.Hour
)

// Complete fills in the defaults, and says what is wrong with a plan.
func (p Plan) Complete() (Plan, error) {
	switch {
	case p.Users < 2 || p.Users > maxUsers:
		return p, fmt.Errorf("the number of users must be from 2 to %d", maxUsers)
	case p.CallSize < 2 || p.CallSize > min(p.Users, maxLegs):
		return p, fmt.Errorf("the call size must be from 2 to %d", min(p.Users, maxLegs))
	case p.Nodes < 0 || p.Nodes > maxNodes:
		return p, fmt.Errorf("the number of nodes must be from 1 to %d", maxNodes)
	case p.Duration < minDuration || p.Duration > maxDuration:
		return p, fmt.Errorf("the duration must be from %v to %v", minDuration, maxDuration)
	}
	p.Groups = cmp.Or(p.Groups, p.Users/p.CallSize)
	if most := min(p.Users*directory.DefaultMaxAffiliations, maxPlaces) / p.CallSize; p.Groups < 1 || p.Groups > most {
		return p, fmt.Errorf("the number of groups must be from 1 to %d", most)
	}
	if p.Overload && (p.Groups < 2 || p.Groups*p.CallSize > p.Users) {
		return p, errors.New("overload needs two or more groups that share no user")
	}
	most := min(p.Groups, min(p.Users, maxLegs)/p.CallSize)
	p.Calls = cmp.Or(p.Calls, min(max(p.Groups/10, 1), most))
	if (p.Partners || p.Nodes > 1) && 2*p.legs() > maxLegs {
		return p, fmt.Errorf("with several servers, at most %d users can be in calls", maxLegs/2)
	}
	if p.Calls < 1 || p.Calls > most {
		return p, fmt.Errorf(
			"the number of calls must be from 1 to %d: each has its own group and members, of whom %d can be in calls",
			most,
			maxLegs,
		)
	}
	return p, nil
}

func (p Plan) legs() int { return p.Calls * p.CallSize }

// member returns the user who has a place in a group.
func (p Plan) member(group, place int) int { return (group*p.CallSize + place) % p.Users }

// agents is how many SIP sockets the users share: enough that a large group's INVITEs
// overflow none.
func (p Plan) agents() int { return min(p.Users/16+1, 128) }

// checkFiles refuses a plan that would run out of file descriptors half way.
func (p Plan) checkFiles(limit uint64) error {
	const socketsEach, spare = 3, 256
	widest := p.legs()
	for _, size := range p.Growth {
		widest = max(widest, size)
	}
	p.Users = max(p.Users, widest)
	if need := uint64(socketsEach*(widest+p.agents()) + spare); need > limit {
		return fmt.Errorf(
			"%d users in calls need %d open files, and the limit is %d: raise it with 'ulimit -n %[2]d', or ask for fewer",
			widest,
			need,
			limit,
		)
	}
	return nil
}

const domain = "load.example"

func groupID(n int) string { return fmt.Sprintf("sip:group%d@%s", n, domain) }
