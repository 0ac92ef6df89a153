package server_test

import (
	"bufio"
	"bytes"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/server"
)

// An otherMaker stands in for the fire service's server. It sends no OPTIONS, and answers the police's with a status, or for 0 not at all.
type otherMaker struct {
	status atomic.Int32
	mu     sync.Mutex
	conn   net.Conn // the last that the police have dialled
	states []string // of the NOTIFYs
}

func startWithOtherMaker(t *testing.T, status int32) (*linked.Pair, *otherMaker) {
	pair := linked.Start(t, linked.Setup{Plain: true, Servers: func(police, _ *server.Config) {
		police.Partners[0].Addresses, police.Partners[0].BaseURL = []string{"10.9.0.1:5060"}, ""
	}})
	pair.Fire.Close()
	m := new(otherMaker)
	m.status.Store(status)
	listener := keytest.Must(pair.Network.Host("10.9.0.1").Listen(t.Context(), "tcp", "10.9.0.1:5060"))
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go m.serve(conn)
		}
	}()
	time.Sleep(2 * time.Second)
	return pair, m
}

func (m *otherMaker) serve(conn net.Conn) {
	defer conn.Close()
	m.mu.Lock()
	m.conn = conn
	m.mu.Unlock()
	messages := bufio.NewScanner(conn)
	messages.Split(callsetup.ScanMessages)
	for messages.Scan() {
		req, isRequest := keytest.Must(callsetup.ParseMessage(bytes.Clone(messages.Bytes()))).(*callsetup.Request)
		res := callsetup.Response{Status: int(m.status.Load())}
		if !isRequest || res.Status == 0 {
			continue
		}
		if req.Method == callsetup.MethodNotify {
			m.mu.Lock()
			res.Status, m.states = 200, append(m.states, req.Header.Get("Subscription-State"))
			m.mu.Unlock()
		}
		for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
			res.Header.Add(name, req.Header.Get(name))
		}
		_, _ = conn.Write(keytest.Must(res.MarshalBinary())) // the police may have given the connection up
	}
}

func TestAServerThatRefusesOptionsIsStillThere(t *testing.T) {
	for status, up := range map[int32]bool{403: true, 404: true, 405: true, 488: true, 407: false, 408: false, 480: false, 503: false} {
		synctest.Test(t, func(t *testing.T) {
			pair, _ := startWithOtherMaker(t, status)
			if link := pair.Police.Links()[0]; link.Up != up {
				t.Errorf("after %d: %+v", status, link)
			}
		})
	}
}

// The text subscribes for ever (TS 24.379 9.2.2.2.7), and has no way to learn that we have given the link up.
func TestAnotherMakersServerIsToldOfTheSubscriptionsThatALinkHasCost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair, m := startWithOtherMaker(t, 200)
		subscribe := alertFrom(linked.Carol, firePSI, nil)
		subscribe.Method = callsetup.MethodSubscribe
		for name, value := range map[string]string{
			"Via": "SIP/2.0/TCP 10.9.0.1:5060;branch=z9hG4bK1", "From": "<" + firePSI + ">;tag=1", "To": "<" + policeControlling + ">",
			"Call-ID": "1", "CSeq": "1 SUBSCRIBE", "Contact": "<sip:10.9.0.1:5060;transport=tcp>", "Event": "presence", "Expires": "4294967295",
		} {
			subscribe.Header.Add(name, value)
		}
		subscribe.Body.Add("application/simple-filter+xml", []byte(`<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><ns-bindings>`+
			`<ns-binding prefix="pidf" urn="urn:ietf:params:xml:ns:pidf"/></ns-bindings><filter id="1"><what>`+
			`<include>//pidf:presence/pidf:tuple[@id="`+linked.Carol+`"]</include></what></filter></filter-set>`))
		m.mu.Lock()
		conn := m.conn
		m.mu.Unlock()
		keytest.Must(conn.Write(keytest.Must(subscribe.MarshalBinary())))
		time.Sleep(time.Second)
		m.status.Store(0)
		time.Sleep(time.Minute)
		m.status.Store(200)
		time.Sleep(10 * time.Second)

		m.mu.Lock()
		defer m.mu.Unlock()
		if got := strings.Join(m.states, " "); got != "active;expires=4294967295 terminated;reason=deactivated" || !pair.Police.Links()[0].Up {
			t.Errorf("NOTIFYs: %s; link: %+v", got, pair.Police.Links()[0])
		}
	})
}

func TestAUserWhoIsNotOpenedToTheirGroupsSystemIsLogged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		pair := linked.Start(t, linked.Setup{Servers: func(police, _ *server.Config) {
			police.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelWarn}))
			police.Users[0].PartnerGroups, police.Users[1].PartnerGroups = []string{linked.Engines}, []string{linked.Engines}
			police.Partners[0].Opened = []server.Opening{{ID: linked.Alice}}
		}})
		pair.Police.Close()
		synctest.Wait()
		if got := log.String(); !strings.Contains(got, "user="+linked.Bob+" group="+linked.Engines) || strings.Contains(got, linked.Alice) {
			t.Error(got)
		}
	})
}
