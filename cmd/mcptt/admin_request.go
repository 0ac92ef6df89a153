package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/datafolder"
	"github.com/go-mcptt/mcptt/internal/tool/serverconfig"
	"github.com/go-mcptt/mcptt/server/admin"
)

// adminPatience is how long a server has to begin its answer.
const adminPatience = 2 * time.Minute

// request returns the body of a success. path is below /v1/, and escaped.
func (a *administering) request(ctx context.Context, method, path string) (io.ReadCloser, error) {
	base := strings.TrimSuffix(cmp.Or(a.server, "http://socket"), "/")
	req, err := http.NewRequestWithContext(ctx, method, base+"/v1/"+path, nil)
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{DisableKeepAlives: true, ResponseHeaderTimeout: adminPatience, TLSHandshakeTimeout: adminPatience}
	if a.server == "" {
		transport.DialContext = a.dialSocket
	} else if err := a.secure(transport, req); err != nil {
		return nil, err
	}
	res, err := transport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if res.StatusCode == http.StatusOK {
		for _, node := range res.Header.Values("Mcptt-Missing-Nodes") {
			fmt.Fprintf(a.err, "warning: node %q does not answer, so what it has is left out\n", node)
		}
		return res.Body, nil
	}
	defer res.Body.Close()
	var problem admin.Problem
	_ = json.NewDecoder(io.LimitReader(res.Body, 1<<20)).Decode(&problem) // then the status is all there is to say
	return nil, errors.New(cmp.Or(problem.Error, "the server answers "+res.Status))
}

func (a *administering) dialSocket(ctx context.Context, _, _ string) (net.Conn, error) {
	conn, err := datafolder.Dial(ctx, a.data)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("only the owner of %s may operate its server: %w", a.data, err)
	case err != nil:
		return nil, fmt.Errorf("no server runs in %s; name its data folder with --data: %w", a.data, err)
	}
	return conn, nil
}

func (a *administering) secure(transport *http.Transport, req *http.Request) error {
	text, err := serverconfig.ReadPEM(a.tokenFile)
	if err != nil {
		return fmt.Errorf("--token-file: %w", err)
	}
	tokens := strings.Fields(string(text))
	if len(tokens) == 0 {
		return fmt.Errorf("--token-file: %s is empty", a.tokenFile)
	}
	req.Header.Set("Authorization", "Bearer "+tokens[0])
	if a.ca == "" {
		return nil
	}
	transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
	text, err = serverconfig.ReadPEM(a.ca)
	if err != nil {
		return fmt.Errorf("--ca: %w", err)
	}
	if !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(text) {
		return fmt.Errorf("--ca: %s holds no PEM certificate", a.ca)
	}
	return nil
}

func fetch[T any](ctx context.Context, a *administering, method, path string) (answer T, err error) {
	body, err := a.request(ctx, method, path)
	if err != nil {
		return answer, err
	}
	defer body.Close()
	return answer, json.NewDecoder(body).Decode(&answer)
}

// ask prints a route's answer.
func ask[T any](ctx context.Context, a *administering, method, path string, show func(*sheet, T)) error {
	answer, err := fetch[T](ctx, a, method, path)
	if err != nil {
		return err
	}
	return tell(a, answer, show)
}

// tell prints a result as JSON, or as show lays it out.
func tell[T any](a *administering, result T, show func(*sheet, T)) error {
	if a.json {
		return json.NewEncoder(a.out).Encode(result)
	}
	s := newSheet(a.out)
	show(s, result)
	return s.Flush()
}

func (a *administering) userPath(user, action string) string {
	path := "users/" + url.PathEscape(user) + "/" + action
	if a.device != "" {
		path += "?device=" + url.QueryEscape(a.device)
	}
	return path
}
