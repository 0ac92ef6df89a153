// Package sandbox gives the examples a server to talk to.
package sandbox

import (
	"context"

	"github.com/go-mcptt/mcptt/server"
)

// The users, who log in as "alice" and "bob", and their group.
const (
	Alice    = "sip:alice@example.org"
	Bob      = "sip:bob@example.org"
	Fire     = "sip:fire@example.org"
	Password = "correct horse"
)

// Start runs a server on free loopback ports.
func Start(ctx context.Context) (*server.Server, error) {
	hash, err := server.HashPassword(Password)
	if err != nil {
		return nil, err
	}
	cfg := server.Config{Domain: "example.org", HTTPAddress: "127.0.0.1:0", Groups: []server.Group{{ID: Fire}}}
	for name, id := range map[string]string{"alice": Alice, "bob": Bob} {
		cfg.Users = append(cfg.Users, server.User{ID: id, Rights: server.StandardRights(), ImplicitGroups: []string{Fire}})
		cfg.Groups[0].Members = append(cfg.Groups[0].Members, server.Member{User: id})
		cfg.Identity.Accounts = append(cfg.Identity.Accounts, server.Account{User: id, Name: name, PasswordHash: hash})
	}
	return server.Start(ctx, cfg)
}
