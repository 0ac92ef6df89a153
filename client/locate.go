package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-mcptt/mcptt/internal/signalling/locating"
	"github.com/go-mcptt/mcptt/location"
)

// Locate has the server ask another user of this system where they are, and returns the report. It may take 30 s.
// The standard has no such request, so it needs this module's server, and the right to locate users there.
// A refusal is an [*HTTPError]: 403 without the right, 404 if the user is not logged in, and 504 if no report comes.
func (c *Client) Locate(ctx context.Context, user string) (location.Report, error) {
	base, ours := strings.CutSuffix(strings.TrimSuffix(c.Documents().initial().CMSRoot, "/"), "/xcap-root")
	if !ours {
		return location.Report{}, fmt.Errorf("client: the server does not locate users: %w", errors.ErrUnsupported)
	}
	res, err := c.fetch(ctx, http.MethodGet, base+locating.Path+url.PathEscape(user), http.Header{"Accept": {location.ContentType}}, nil)
	if err == nil {
		err = res.err()
	}
	if err != nil {
		return location.Report{}, err
	}
	info, err := location.Parse(res.body)
	if err != nil {
		return location.Report{}, fmt.Errorf("client: the location of %s: %w", user, err)
	}
	if info.Report == nil {
		return location.Report{}, fmt.Errorf("client: the answer about %s has no report", user)
	}
	return *info.Report, nil
}
