package admin

import (
	"cmp"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/server"
)

// A Call is a call in progress, as the routes show it.
type Call struct {
	ID      string       `json:"id"` // the session identity
	Kind    string       `json:"kind"`
	Group   string       `json:"group,omitzero"`
	Caller  string       `json:"caller"`
	Level   server.Level `json:"level"`
	Members []Member     `json:"members"`
	Node    string       `json:"node,omitzero"` // its host, in a cluster
}

// A Member is a client in a call, and how well speech travels to and from it.
type Member struct {
	User    string `json:"user"`
	Device  string `json:"device"`
	Talking bool   `json:"talking"`

	Uplink      Link    `json:"uplink"`   // as the server has measured it
	Downlink    Link    `json:"downlink"` // as the client has reported it
	RoundTripMS float64 `json:"round_trip_ms"`

	_ [0]func() // as in Problem
}

// A Link is one direction of a member's speech.
type Link struct {
	Packets  uint64  `json:"packets"`
	Lost     uint64  `json:"lost"`
	JitterMS float64 `json:"jitter_ms"`

	_ [0]func() // as in Problem
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func (s *Service) calls() (calls []Call) {
	for _, c := range s.server.Calls() {
		call := Call{
			ID: c.Session, Kind: c.Kind.String(), Group: c.Group, Caller: c.Caller, Level: server.LevelOf(c.Level), Members: []Member{},
			Node: s.node,
		}
		talkers, stats := s.server.Talkers(c.Session), map[directory.Client]server.LegStats{}
		legs, _ := s.server.CallStats(c.Session) // a call that still rings has none
		for _, leg := range legs {
			stats[leg.Client] = leg
		}
		for _, p := range c.Participants {
			leg := stats[p.Client]
			call.Members = append(call.Members, Member{
				User: p.Client.User, Device: p.Client.ID, Talking: slices.Contains(talkers, p.Client),
				RoundTripMS: milliseconds(leg.RoundTrip),
				Uplink:      Link{Packets: leg.PacketsReceived, Lost: leg.PacketsLost, JitterMS: milliseconds(leg.Jitter)},
				Downlink:    Link{Packets: leg.PacketsSent, Lost: leg.RemoteLost, JitterMS: milliseconds(leg.RemoteJitter)},
			})
		}
		calls = append(calls, call)
	}
	return calls
}

// A Client is a device that is in service, and the calls that it is in.
type Client struct {
	server.Device
	Calls []string `json:"calls"`
	Node  string   `json:"node,omitzero"` // that serves it, in a cluster
}

func (s *Service) clients() (clients []Client) {
	calls := map[directory.Client][]string{}
	for _, c := range s.server.Calls() {
		for _, p := range c.Participants {
			key := p.Client
			calls[key] = append(calls[key], c.Session)
		}
	}
	for _, d := range s.server.Devices() {
		clients = append(clients, Client{d, append([]string{}, calls[directory.Client{User: d.User, ID: d.ID}]...), s.node})
	}
	return clients
}

// An Origin says where a user or a group is defined, and so where it can be changed.
type Origin string

// The origins.
const (
	FromConfig Origin = "config" // the program's configuration
	FromAPI    Origin = "api"    // the routes
	FromUser   Origin = "user"   // a group that a user has made from a radio
)

// A Group is a group and what goes on in it.
type Group struct {
	ID         string       `json:"id"`
	Name       string       `json:"name,omitzero"`
	Origin     Origin       `json:"origin"`
	Members    []string     `json:"members"`
	Affiliated []string     `json:"affiliated"` // the users who are, on any device
	Level      server.Level `json:"level"`
	Call       string       `json:"call,omitzero"`
}

func (s *Service) groups() (groups []Group) {
	origins, calls, levels := s.origins(), map[string]string{}, map[string]server.Level{}
	for _, c := range s.server.Calls() {
		calls[c.Group] = c.Session
	}
	for _, e := range s.server.Emergencies() {
		levels[e.Group] = e.Level
	}
	for _, g := range s.server.Groups() {
		group := Group{
			ID: g.ID, Name: g.Name, Origin: cmp.Or(origins[g.ID], FromUser), Members: []string{}, Affiliated: []string{},
			Level: cmp.Or(levels[g.ID], server.LevelNormal), Call: calls[g.ID],
		}
		for _, m := range g.Members {
			group.Members = append(group.Members, m.User)
		}
		for _, c := range s.server.Affiliates(g.ID) {
			group.Affiliated = append(group.Affiliated, c.User)
		}
		slices.Sort(group.Affiliated)
		group.Affiliated = slices.Compact(group.Affiliated)
		groups = append(groups, group)
	}
	return groups
}

// A User is a user, whether logged in or not.
type User struct {
	ID       string                 `json:"id"`
	Name     string                 `json:"name,omitzero"`
	Origin   Origin                 `json:"origin"`
	Disabled bool                   `json:"disabled"`
	Revoked  []server.RevokedDevice `json:"revoked"`
}

func (s *Service) users() (users []User) {
	origins, revoked := s.origins(), map[string][]server.RevokedDevice{}
	for _, d := range s.server.RevokedDevices() {
		revoked[d.User] = append(revoked[d.User], d)
	}
	for _, u := range s.server.Users() {
		users = append(users, User{
			ID: u.ID, Name: u.Name, Origin: cmp.Or(origins[u.ID], FromConfig), Disabled: u.Disabled,
			Revoked: append([]server.RevokedDevice{}, revoked[u.ID]...),
		})
	}
	return users
}

func (s *Service) origins() map[string]Origin {
	s.mu.Lock()
	defer s.mu.Unlock()
	origins := map[string]Origin{}
	for id := range s.entries {
		origins[id] = FromAPI
	}
	for id := range idsOf(s.configured) {
		origins[id] = FromConfig
	}
	return origins
}
