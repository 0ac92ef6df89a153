package admin_test

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/internal/testing/clustered"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/admin"
	"github.com/go-mcptt/mcptt/server/cluster"
)

// An operated cluster has the admin routes on each node.
type operated struct {
	*testing.T
	*clustered.Cluster
	routes map[*clustered.Node]http.Handler
}

func inCluster(t *testing.T, test func(*operated)) {
	synctest.Test(t, func(t *testing.T) {
		c := &operated{t, clustered.Start(t, clustered.Setup{}), map[*clustered.Node]http.Handler{}}
		for _, n := range c.Nodes() {
			c.restart(n)
		}
		test(c)
	})
}

func (c *operated) restart(n *clustered.Node) {
	n.Close()
	load := func() (admin.Loaded, error) { return admin.Loaded{Provisioning: n.Config.Provisioning()}, nil }
	service, err := admin.Start(c.Context(), n.Config, admin.Config{Load: load})
	if err != nil {
		c.Fatal(err)
	}
	n.Server, c.routes[n] = service.Server(), service.Handler()
	time.Sleep(3 * time.Second)
}

func (c *operated) do(at *clustered.Node, request, body string, status int) *httptest.ResponseRecorder {
	c.Helper()
	method, path, _ := strings.Cut(request, " ")
	res := httptest.NewRecorder()
	c.routes[at].ServeHTTP(res, httptest.NewRequestWithContext(c.Context(), method, "/v1/"+path, strings.NewReader(body)))
	if res.Code != status {
		c.Fatalf("%s: %d %s, want %d", request, res.Code, res.Body, status)
	}
	time.Sleep(time.Second)
	return res
}

func listed[T any](c *operated, at *clustered.Node, path string) (list []T) {
	c.Helper()
	if err := json.Unmarshal(c.do(at, "GET "+path, "", 200).Body.Bytes(), &list); err != nil {
		c.Fatal(err)
	}
	return list
}

func TestAnyNodeShowsAndActsOnTheWholeCluster(t *testing.T) {
	inCluster(t, func(c *operated) {
		alice := c.A.Radio(clustered.Alice)
		c.B.Radio(clustered.Bob)
		time.Sleep(time.Second)
		if _, err := alice.Call(c.Context(), call.Options{Group: clustered.GroupB}); err != nil {
			c.Fatal(err)
		}
		if err := alice.Alert(c.Context(), clustered.GroupA); err != nil {
			c.Fatal(err)
		}
		time.Sleep(time.Second)
		calls, clients := listed[admin.Call](c, c.C, "calls"), listed[admin.Client](c, c.C, "clients")
		if len(calls) != 1 || calls[0].Node != "b" || len(calls[0].Members) != 2 {
			c.Fatalf("calls: %+v", calls)
		}
		if len(clients) != 2 || clients[0].Node != "a" || clients[1].Node != "b" || !slices.Equal(clients[0].Calls, []string{calls[0].ID}) {
			c.Errorf("clients: %+v", clients)
		}
		for _, g := range listed[admin.Group](c, c.C, "groups") {
			if len(g.Affiliated) != 2 || (g.Call != "") != (g.ID == clustered.GroupB) {
				c.Errorf("group %+v", g)
			}
		}
		c.do(c.C, "DELETE calls/transit", "", 200)
		c.do(c.C, "DELETE alerts/patrol", "", 200)
		c.do(c.C, "DELETE calls/transit", "", 404)
		if len(alice.Calls()) > 0 || len(listed[server.Emergency](c, c.B, "alerts")) > 0 {
			c.Error("the call or the alert is left")
		}

		c.do(c.C, "POST nodes/z/drain", "", 404)
		c.do(c.C, "POST nodes/a/drain", "", 200)
		if a := listed[server.Node](c, c.B, "nodes")[0]; !a.Draining || a.Clients+a.Groups > 0 {
			c.Errorf("after a drain: %+v", a)
		}
		c.B.Cut()
		if missing := c.do(c.C, "GET clients", "", 200).Header().Values("Mcptt-Missing-Nodes"); !slices.Equal(missing, []string{"b"}) {
			c.Errorf("missing: %q", missing)
		}
	})
}

func TestWhatOneNodeSetsAllHave(t *testing.T) {
	inCluster(t, func(c *operated) {
		has := func(n *clustered.Node, id string) bool {
			return slices.ContainsFunc(n.Users(), func(u server.User) bool { return u.ID == "sip:"+id+"@mcptt.example" })
		}
		c.do(c.A, "PUT users/dave", "{}", 200)
		c.do(c.B, "PUT groups/night", `{"members": ["dave", "alice"]}`, 200)
		c.restart(c.C)
		if !has(c.C, "dave") || len(c.C.Groups()) != 4 || len(c.A.Groups()) != 4 {
			c.Errorf("node c has %v and %v", c.C.Users(), c.C.Groups())
		}
		c.do(c.C, "DELETE users/dave", "", 200)
		c.Store.SetQuorum(false)
		c.do(c.A, "PUT users/erin", "{}", 503)
		c.Store.SetQuorum(true)
		if has(c.A, "dave") || has(c.A, "erin") {
			c.Errorf("node a has %v", c.A.Users())
		}

		time.Sleep(10 * time.Second)
		for _, n := range c.Nodes() {
			n.Config.Users = append(slices.Clone(n.Config.Users), server.User{ID: "sip:frank@mcptt.example"})
		}
		if text := c.do(c.A, "POST reload", "", 200).Body.String(); !has(c.B, "frank") || !strings.Contains(text, "node c: ") {
			c.Errorf("a reload says %s", text)
		}
	})
}

// A lateWatch hears of dave three seconds late.
type lateWatch struct{ cluster.Backend }

func (w lateWatch) Watch(ctx context.Context, after cluster.Revision, changed func([]cluster.Entry)) error {
	return w.Backend.Watch(ctx, after, func(entries []cluster.Entry) {
		if slices.ContainsFunc(entries, func(e cluster.Entry) bool { return strings.Contains(e.Key, "sip:dave@") }) {
			time.Sleep(3 * time.Second)
		}
		changed(entries)
	})
}

func TestANodeSetsNothingThatItHasNotCheckedAgainstTheOthers(t *testing.T) {
	inCluster(t, func(c *operated) {
		c.B.Config.Cluster = &server.ClusterConfig{Backend: lateWatch{c.B.Conn}, Node: "b", Key: []byte(clustered.Key)}
		c.restart(c.B)
		c.do(c.A, "PUT users/dave", "{}", 200)
		if text := c.do(c.B, "PUT users/erin", "{}", 503).Body.String(); !strings.Contains(text, "try again") {
			c.Errorf("the refusal is %s", text)
		}
		time.Sleep(10 * time.Second)
		c.do(c.B, "PUT users/erin", "{}", 200)
		c.restart(c.A)
		c.do(c.A, "PUT users/frank", "{}", 200)
	})
}

type piped struct {
	*httptest.ResponseRecorder
	io.Writer
}

func (p piped) Write(b []byte) (int, error) { return p.Writer.Write(b) }

func TestEventsComeFromEveryNode(t *testing.T) {
	inCluster(t, func(c *operated) {
		ctx, cancel := context.WithTimeout(c.Context(), time.Minute)
		defer cancel()
		out, in := io.Pipe()
		defer out.Close()
		go func() {
			c.routes[c.A].ServeHTTP(piped{httptest.NewRecorder(), in}, httptest.NewRequestWithContext(ctx, "GET", "/v1/events", nil))
			in.Close()
		}()
		time.Sleep(time.Second)
		c.B.Radio(clustered.Bob)
		for lines := bufio.NewScanner(out); lines.Scan(); {
			if line := lines.Text(); strings.Contains(line, `"kind":"authorized"`) && strings.Contains(line, `"node":"b"`) {
				return
			}
		}
		c.Error("node a has not told of bob at node b")
	})
}

func TestOnlyNodesReachEachOthersRoutes(t *testing.T) {
	inCluster(t, func(c *operated) {
		stranger := &http.Transport{TLSClientConfig: c.Trust, DialContext: c.Network.Host("10.0.9.9").Dial, DisableKeepAlives: true}
		req, _ := http.NewRequestWithContext(c.Context(), http.MethodGet, c.A.BaseURL()+"/node/v1/users", nil)
		res, err := stranger.RoundTrip(req)
		if err != nil {
			c.Fatal(err)
		}
		defer res.Body.Close()
		if res.StatusCode != http.StatusForbidden {
			c.Errorf("a stranger gets %s", res.Status)
		}
	})
}
