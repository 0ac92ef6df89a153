package datafolder

import (
	"crypto/rand"
	_ "embed" // for the example
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/serverconfig"
	"github.com/go-mcptt/mcptt/server"
)

//go:embed example.yaml
var example string

var exampleUsers = []string{"alice", "bob", "carol"}

// A Login is a name with its password.
type Login struct{ Name, Password string }

// RandomPassword returns 80 random bits as letters and digits.
func RandomPassword() string { return strings.ToLower(rand.Text()[:16]) }

// Example returns the example configuration with new passwords. It writes nothing.
func Example(path string) (*serverconfig.File, []Login, error) {
	var accounts []server.Account
	for _, name := range exampleUsers {
		accounts = append(accounts, server.Account{Name: name, PasswordHash: "HASH-" + name})
	}
	return withNewPasswords(path, example, accounts)
}

// NewPasswords returns a configuration in which the example users have new passwords,
// and all else is as it was, comments too. It writes nothing.
func NewPasswords(path string, old *serverconfig.File) (*serverconfig.File, []Login, error) {
	return withNewPasswords(path, old.Text, old.Server.Identity.Accounts)
}

func withNewPasswords(path, text string, accounts []server.Account) (*serverconfig.File, []Login, error) {
	var logins []Login
	for _, a := range accounts {
		if !slices.Contains(exampleUsers, a.Name) {
			continue
		}
		shared := slices.ContainsFunc(accounts, func(b server.Account) bool { return b.Name != a.Name && b.PasswordHash == a.PasswordHash })
		if shared || !strings.Contains(text, a.PasswordHash) {
			return nil, nil, fmt.Errorf(`%s: %s has no password_hash of their own to replace; put in one from "mcptt password"`, path, a.Name)
		}
		login := Login{a.Name, RandomPassword()}
		hash, err := server.HashPassword(login.Password)
		if err != nil {
			return nil, nil, err
		}
		text, logins = strings.ReplaceAll(text, a.PasswordHash, hash), append(logins, login)
	}
	if logins == nil {
		return nil, nil, errors.New(path + ` has none of the example users; "mcptt password" makes a hash for any other`)
	}
	file, err := serverconfig.Parse(path, []byte(text))
	return file, logins, err
}
