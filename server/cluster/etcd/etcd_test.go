package etcd

import (
	"crypto/tls"
	"strings"
	"testing"
)

func TestBadConfigurationsAreRefused(t *testing.T) {
	plain := []string{"http://127.0.0.1:2379"}
	for want, cfg := range map[string]Config{
		"no endpoint":           {},
		`not "127.0.0.1:2379"`:  {Endpoints: []string{"127.0.0.1:2379"}},
		`not "http://etcd"`:     {Endpoints: []string{"http://etcd"}},
		"root:xxxxx@":           {Endpoints: []string{"http://root:secret@127.0.0.1:2379"}},
		"want https":            {Endpoints: plain, TLS: new(tls.Config)},
		"go together":           {Endpoints: plain, Username: "root"},
		"must end with a slash": {Endpoints: plain, Prefix: "/police"},
	} {
		if _, err := New(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
}
