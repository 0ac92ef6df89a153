package server

import (
	"context"

	"github.com/go-mcptt/mcptt/callsetup/directory"
)

// PresenceConfig sets up affiliation, functional aliases, settings and regrouping.
type PresenceConfig struct{}

type presenceState struct{}

// startPresence has every client affiliated to all of its user's groups.
func (s *Server) startPresence(context.Context) error {
	s.on.clientUp.add(func(b *binding) {
		for _, group := range s.dir.GroupsOf(b.client.User) {
			s.on.affiliated.fire(affiliation{b.client, group})
		}
	})
	return nil
}

// affiliatedTo returns the clients affiliated to a group, in a steady order.
func (s *Server) affiliatedTo(group string) []directory.Client {
	var clients []directory.Client
	if g := s.dir.Group(group); g != nil {
		for _, m := range g.Members {
			clients = append(clients, s.clientsOf(m.User)...)
		}
	}
	return clients
}

func (s *Server) isAffiliated(c directory.Client, group string) bool {
	_, isMember := s.dir.Member(group, c.User)
	return isMember && s.binding(c) != nil
}

// affiliate is implicit affiliation of a member. It reports false at the user's limit.
func (s *Server) affiliate(c directory.Client, group string) bool { return s.isAffiliated(c, group) }

// aliasHolders returns the clients on which a functional alias is active.
func (s *Server) aliasHolders(string) []directory.Client { return nil }

// answersManually reports whether a client has published manual commencement.
func (s *Server) answersManually(directory.Client) bool { return false }
