package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/documents"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/signalling/groups"
)

// A GroupVersion is a group's document as the GMS had it, with the tag of that version.
type GroupVersion struct {
	*config.Group
	ETag string
}

// CreateGroup has the GMS create a group, and returns its ID. If the document has none, one
// is chosen. Members get the document and its keys a moment later, with [DocumentChanged].
// A document with no Services is completed: unless it says otherwise, the group is
// pre-arranged, allows emergencies, and is protected if the initial configuration is.
//
// This and the other requests to the GMS need a client that has logged in. A refusal is an
// [*HTTPError].
func (c *Client) CreateGroup(ctx context.Context, g *config.Group) (id string, err error) {
	if g == nil {
		return "", errors.New("client: there is no group document")
	}
	initial, user, doc := c.Documents().initial(), c.User(), *g
	if doc.URI == "" {
		doc.URI = "sip:group-" + strings.ToLower(rand.Text()[:16]) + "@" + initial.Domain
	}
	create := func() error {
		_, err := c.operate(ctx, func() (*groups.Operation, error) { return groups.CreateGroup(initial, user, &doc) })
		return err
	}
	err = create()
	if refusal, ok := errors.AsType[*HTTPError](err); ok && g.URI == "" && refusal.Conflict.Alternative() != "" {
		doc.URI = refusal.Conflict.Alternative() // the GMS proposes an ID that is free (TS 24.481 6.3.14.2)
		err = create()
	}
	if err != nil {
		return "", err
	}
	return doc.URI, nil
}

// CombineGroups has the GMS make a temporary group, with a key of its own, out of others.
// It returns the group's ID, which is chosen if id is empty. [Client.DeleteGroup] tears it
// down. To set more than its constituents, give [Client.CreateGroup] a Temporary document.
func (c *Client) CombineGroups(ctx context.Context, id string, groups ...string) (string, error) {
	return c.CreateGroup(ctx, &config.Group{URI: id, Temporary: &config.Temporary{Constituents: groups}})
}

// ReadGroup fetches a group's document, to look at or to change. It puts nothing in force.
func (c *Client) ReadGroup(ctx context.Context, id string) (GroupVersion, error) {
	return c.readGroup(ctx, id, true)
}

// ReadGroupWithoutMembers is [Client.ReadGroup] for all but the list of members.
func (c *Client) ReadGroupWithoutMembers(ctx context.Context, id string) (*config.Group, error) {
	v, err := c.readGroup(ctx, id, false)
	return v.Group, err
}

func (c *Client) readGroup(ctx context.Context, id string, members bool) (GroupVersion, error) {
	res, err := c.operate(ctx, func() (*groups.Operation, error) { return groups.ReadGroup(c.Documents().Initial, id, members) })
	if err != nil {
		return GroupVersion{}, err
	}
	g, err := config.ParseGroup(res.Body)
	if err != nil {
		return GroupVersion{}, fmt.Errorf("client: the document of %s: %w", id, err)
	}
	return GroupVersion{g, res.ETag}, nil
}

// ReplaceGroup has the GMS replace a group's document, and returns the new ETag. Unless
// v.ETag is empty, it is refused with status 412 if someone else has changed the group since.
func (c *Client) ReplaceGroup(ctx context.Context, v GroupVersion) (etag string, err error) {
	res, err := c.operate(ctx, func() (*groups.Operation, error) {
		return groups.ReplaceGroup(c.Documents().Initial, v.Group, v.ETag)
	})
	return res.ETag, err
}

// DeleteGroup has the GMS delete a group, or tear down a temporary one. The ETag may be
// empty, and works as in [Client.ReplaceGroup].
func (c *Client) DeleteGroup(ctx context.Context, id, etag string) error {
	_, err := c.operate(ctx, func() (*groups.Operation, error) { return groups.DeleteGroup(c.Documents().Initial, id, etag) })
	return err
}

func (c *Client) operate(ctx context.Context, build func() (*groups.Operation, error)) (documents.Response, error) {
	o, err := build()
	if err == nil {
		err = c.act(func() error { return nil })
	}
	if err != nil {
		return documents.Response{}, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.life, cancel)()
	header := http.Header{}
	for _, field := range o.Header {
		header.Add(field.Name, field.Value)
	}
	res, err := c.fetch(ctx, o.Method, o.URL, header, o.Body)
	if err == nil {
		err = publicError(res.xcap().Err())
	}
	if err != nil {
		return documents.Response{}, fmt.Errorf("client: %s %s: %w", o.Method, o.URL, err)
	}
	return res.xcap(), nil
}
