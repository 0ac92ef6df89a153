package visitor

import "github.com/go-mcptt/mcptt/callsetup/directory"

// In a temporary group that spans systems, each server sees the other's function as one client, named after the
// group that it hosts. No real client has these IDs, since XML cannot carry them.
const (
	constituentID = "\x00constituent"
	temporaryID   = "\x00temporary"
)

// Constituent returns the client that stands for the non-controlling function of a partner's group.
func Constituent(group string) directory.Client {
	return directory.Client{User: group, ID: constituentID}
}

// Temporary returns the client that stands for the controlling function of a partner's temporary group.
func Temporary(group string) directory.Client { return directory.Client{User: group, ID: temporaryID} }

// IsConstituent reports whether c comes from [Constituent].
func IsConstituent(c directory.Client) bool { return c.ID == constituentID }

// IsTemporary reports whether c comes from [Temporary].
func IsTemporary(c directory.Client) bool { return c.ID == temporaryID }

// IsGroup reports whether c is either.
func IsGroup(c directory.Client) bool { return IsConstituent(c) || IsTemporary(c) }
