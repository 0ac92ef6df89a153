package server_test

import (
	"crypto/x509"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/internal/testing/testcert"
	"github.com/go-mcptt/mcptt/server"
)

// A linkLog holds the link events of both servers, as "police link_up".
type linkLog struct {
	mu     sync.Mutex
	events map[string][]server.EventKind
}

func (l *linkLog) watch(configs ...*server.Config) {
	l.events = map[string][]server.EventKind{}
	for _, cfg := range configs {
		cfg.OnEvent = func(ev server.Event) {
			l.mu.Lock()
			defer l.mu.Unlock()
			if ev.Partner != "" {
				l.events[ev.Partner] = append(l.events[ev.Partner], ev.Kind)
			}
		}
	}
}

// want checks what each server has published since the last call.
func (l *linkLog) want(t *testing.T, kinds ...server.EventKind) {
	t.Helper()
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, name := range []string{"police.example", "fire.example"} {
		if !slices.Equal(l.events[name], kinds) {
			t.Errorf("of the link to %s: %v, want %v", name, l.events[name], kinds)
		}
	}
	clear(l.events)
}

func startWatched(t *testing.T, plain bool) (*linked.Pair, *linkLog) {
	log := new(linkLog)
	pair := linked.Start(t, linked.Setup{Plain: plain, Servers: func(police, fire *server.Config) { log.watch(police, fire) }})
	log.want(t, server.EventLinkUp)
	return pair, log
}

func TestALinkThatIsCutGoesDownAndReturns(t *testing.T) {
	for _, plain := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			pair, log := startWatched(t, plain)
			pair.Radio(linked.Alice) // a client shows no certificate
			if l := pair.Police.Links()[0]; !l.Up || l.TLS == plain || (l.SPK == "") != plain || l.Cause != "" {
				t.Errorf("%+v", l)
			}
			pair.Cut()
			time.Sleep(3 * time.Second)
			pair.Mend()
			pair.Break()
			time.Sleep(time.Minute)
			log.want(t)

			pair.Cut()
			time.Sleep(5 * time.Second)
			log.want(t, server.EventLinkDown)
			if l := pair.Police.Links()[0]; l.Up || l.Failures != 1 || l.Cause != "no answer in 4s" {
				t.Errorf("%+v", l)
			}
			time.Sleep(time.Minute)
			pair.Mend()
			time.Sleep(time.Second)
			log.want(t, server.EventLinkUp)
			time.Sleep(time.Minute)
			log.want(t)
		})
	}
}

func TestARestartIsSeenHoweverQuick(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair, _ := startWatched(t, false)
		pair.Fire.Restart()
		if l := pair.Police.Links()[0]; !l.Up || l.Failures != 1 {
			t.Errorf("%+v", l)
		}
		pair.Fire.Close()
		synctest.Wait()
		if l := pair.Police.Links()[0]; l.Up || !strings.Contains(l.Cause, "10.2.0.1:5061") {
			t.Errorf("%+v", l)
		}
	})
}

func TestALinkTriesEachAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair := linked.Start(t, linked.Setup{Servers: func(police, fire *server.Config) {
			police.Partners[0].Addresses = []string{"10.2.0.1:1", "10.9.9.9:5061", "fire.example:5061"}
			fire.Partners[0].Addresses = nil
		}})
		time.Sleep(5 * time.Second)
		if police, fire := pair.Police.Links()[0], pair.Fire.Links()[0]; !police.Up || !fire.Up {
			t.Errorf("%+v\n%+v", police, fire)
		}
	})
}

func TestALinkNeedsTheRightCertificateAtBothEnds(t *testing.T) {
	for name, test := range map[string]struct {
		change       func(t *testing.T, fire *server.Config)
		police, fire string // the causes
	}{
		"another authority": {func(t *testing.T, fire *server.Config) {
			other, _ := testcert.New(t, "police.example")
			fire.Partners[0].Authorities = []*x509.Certificate{other.Certificates[0].Leaf}
		}, "an unknown partner", "unknown authority"},
		"another name": {func(_ *testing.T, fire *server.Config) {
			fire.Partners[0].CertificateName = "ambulance.example"
		}, "an unknown partner", "not ambulance.example"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				pair := linked.Start(t, linked.Setup{Servers: func(_, fire *server.Config) { test.change(t, fire) }})
				time.Sleep(2 * time.Second)
				police, fire := pair.Police.Links()[0], pair.Fire.Links()[0]
				if police.Up || fire.Up || !strings.Contains(police.Cause, test.police) || !strings.Contains(fire.Cause, test.fire) {
					t.Errorf("%+v\n%+v", police, fire)
				}
			})
		})
	}
}

func TestALinkMayHaveACertificateOfItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair := linked.Start(t, linked.Setup{Servers: func(police, fire *server.Config) {
			own, _ := testcert.New(t, "link.fire.example")
			fire.Partners[0].Certificate = &own.Certificates[0]
			police.Partners[0].Authorities = []*x509.Certificate{own.Certificates[0].Leaf}
			police.Partners[0].CertificateName = "link.fire.example"
		}})
		pair.Radio(linked.Carol)
		if police, fire := pair.Police.Links()[0], pair.Fire.Links()[0]; !police.Up || !fire.Up {
			t.Errorf("%+v\n%+v", police, fire)
		}
	})
}

func TestPartnersAreReloaded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair, log := startWatched(t, false)
		reload := func(want string, change func(p *server.Provisioning)) {
			t.Helper()
			p := pair.Police.Config.Provisioning()
			p.Partners, p.Groups = slices.Clone(p.Partners), slices.Clone(p.Groups)
			change(&p)
			changes, err := pair.Police.Reload(p)
			got := ""
			if err != nil {
				got = err.Error()
			} else if len(changes) > 0 {
				got = changes[len(changes)-1].String()
			}
			if got != want {
				t.Errorf("got %q, want %q", got, want)
			}
			time.Sleep(2 * time.Second)
		}
		reload("", func(*server.Provisioning) {})
		reload("partner fire.example changed", func(p *server.Provisioning) { p.Partners[0].Opened = nil })
		reload(`server: two partners are named "fire.example"`, func(p *server.Provisioning) { p.Partners = append(p.Partners, p.Partners[0]) })
		log.want(t)
		reload("partner fire.example changed", func(p *server.Provisioning) { p.Partners[0].Addresses = []string{"fire.example"} })
		log.want(t, server.EventLinkDown, server.EventLinkUp)
		reload("partner fire.example removed", func(p *server.Provisioning) { p.Partners, p.Groups[0].Members = nil, p.Groups[0].Members[:2] })
		log.want(t, server.EventLinkDown)
		reload("partner fire.example added", func(*server.Provisioning) {})
		log.want(t, server.EventLinkUp)
	})
}
