package cases

import (
	"crypto/tls"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/internal/selfsigned"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// The SS's HTTPS servers. Only the first three have an address: the others are behind the proxy.
const (
	ssBootHost  = "boot.example.org"
	ssLoginHost = "idms.example.org"
	ssProxyHost = "proxy.example.org"
	ssKMSHost   = "kms.example.org"
	ssCMSHost   = "cms.example.org"
	ssGMSHost   = "gms.example.org"
)

// An ssWeb is the HTTP side of the SS. Each request waits for the script to answer it.
type ssWeb struct {
	*sim.Run
	trust *tls.Config

	mu      sync.Mutex
	waiting []*ssExchange
}

type ssExchange struct {
	*http.Request
	body   string
	answer chan func(http.ResponseWriter)
}

func newSSWeb(r *sim.Run) *ssWeb {
	identity, trust := newCertificate(r, ssBootHost, ssLoginHost, ssProxyHost)
	w := &ssWeb{Run: r, trust: trust}
	l, err := r.Net.Host("192.0.2.2", ssBootHost, ssLoginHost, ssProxyHost).Listen(r.Context(), "tcp", "192.0.2.2:443")
	r.Must(err)
	server := &http.Server{Handler: w}
	go func() { _ = server.Serve(tls.NewListener(l, identity)) }() // until Close
	r.Cleanup(func() {
		for _, x := range w.waiting {
			r.Errorf("nobody expected %s %s%s", x.Method, x.Host, x.URL.Path)
		}
		server.Close()
	})
	return w
}

func (w *ssWeb) ServeHTTP(out http.ResponseWriter, req *http.Request) {
	body, _ := io.ReadAll(req.Body)
	x := &ssExchange{req, string(body), make(chan func(http.ResponseWriter), 1)}
	w.mu.Lock()
	w.waiting = append(w.waiting, x)
	w.mu.Unlock()
	select {
	case write := <-x.answer:
		write(out)
	case <-req.Context().Done():
	}
}

// expect checks that a request comes, over TLS to its own host or else to the proxy.
func (w *ssWeb) expect(method, host, path string) (x *ssExchange) {
	w.Require(w.Eventually(func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		i := slices.IndexFunc(w.waiting, func(x *ssExchange) bool { return x.Method == method && x.Host == host && x.URL.Path == path })
		if i >= 0 && x == nil {
			x = w.waiting[i]
			w.waiting = slices.Delete(w.waiting, i, i+1)
		}
		return x != nil
	}), "no %s https://%s%s", method, host, path)
	if host == ssBootHost || host == ssLoginHost {
		sim.Equal(w.Run, "the end of the TLS tunnel", x.TLS.ServerName, host)
	} else {
		sim.Equal(w.Run, "the end of the TLS tunnel", x.TLS.ServerName, ssProxyHost)
		sim.Equal(w.Run, "Authorization", x.Header.Get("Authorization"), "Bearer "+ssAccessToken)
	}
	return x
}

// reply takes headers as names and values in turn.
func (x *ssExchange) reply(status int, body string, headers ...string) {
	x.answer <- func(w http.ResponseWriter) {
		for pair := range slices.Chunk(headers, 2) {
			w.Header().Add(pair[0], pair[1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// newCertificate returns the configurations of a server with those names, and of a client that trusts only it.
func newCertificate(r *sim.Run, names ...string) (server, client *tls.Config) {
	c, err := selfsigned.New(time.Unix(0, 0), time.Now().AddDate(20, 0, 0), names...)
	r.Must(err)
	return selfsigned.Configs(c)
}
