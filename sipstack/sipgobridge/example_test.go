package sipgobridge_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/sipstack/sipgobridge"
)

// An application is a program that was a SIP endpoint before it had MCPTT.
type application struct {
	ua     *sipgo.UserAgent
	bridge *sipgobridge.Bridge
	udp    net.PacketConn
	tcp    net.Listener
}

// listen takes a free loopback port for both UDP and TCP.
func listen() (*net.UDPConn, net.Listener, error) {
	for triesLeft := 50; ; triesLeft-- {
		udp, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			return nil, nil, err
		}
		tcp, err := net.Listen("tcp", udp.LocalAddr().String())
		if err == nil {
			return udp, tcp, nil
		}
		udp.Close()
		if triesLeft == 0 {
			return nil, nil, err
		}
	}
}

func startApplication(cfg sipgobridge.Config) (*application, *sipgo.Server, error) {
	udp, tcp, err := listen()
	if err != nil {
		return nil, nil, err
	}
	cfg.Addr = udp.LocalAddr().(*net.UDPAddr).AddrPort()
	return serve(cfg, udp, tcp)
}

func serve(cfg sipgobridge.Config, udp net.PacketConn, tcp net.Listener) (*application, *sipgo.Server, error) {
	bridge := sipgobridge.New(cfg)
	ua, err := sipgo.NewUA(sipgo.WithUserAgentTransactionLayerOptions(bridge.Hook))
	if err != nil {
		return nil, nil, err
	}
	srv, err := sipgo.NewServer(ua)
	if err != nil {
		return nil, nil, err
	}
	bridge.Attach(srv)
	srv.OnOptions(serveOwn)
	srv.OnNoRoute(serveOwn)
	go func() { _ = srv.ServeUDP(udp) }()
	go func() { _ = srv.ServeTCP(sipgobridge.Listener(tcp)) }()

	return &application{ua, bridge, udp, tcp}, srv, nil
}

func serveOwn(req *sip.Request, tx sip.ServerTransaction) {
	_ = tx.Respond(sip.NewResponseFromRequest(req, 200, "From The Application", nil)) // the peer asks again
}

func (a *application) Close() error { return errors.Join(a.ua.Close(), a.udp.Close(), a.tcp.Close()) }

// ask sends a request to the application from another user agent, and returns the status line.
func (a *application) ask(ctx context.Context, method sip.RequestMethod, user string) (string, error) {
	ua, err := sipgo.NewUA()
	if err != nil {
		return "", err
	}
	defer ua.Close()
	asker, err := sipgo.NewClient(ua, sipgo.WithClientConnectionAddr("127.0.0.1:0"))
	if err != nil {
		return "", err
	}
	res, err := asker.Do(ctx, sip.NewRequest(method, sip.Uri{User: user, Host: "127.0.0.1", Port: int(a.bridge.Addr().Port())}))
	if err != nil {
		return "", err
	}
	return res.StartLine(), nil
}

// An MCPTT server shares a UserAgent with an application that serves OPTIONS.
func Example() {
	ctx := context.Background()
	app, _, err := startApplication(sipgobridge.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer app.Close()

	site, err := server.Start(ctx, server.Config{SIP: app.bridge})
	if err != nil {
		log.Fatal(err)
	}
	defer site.Close()

	fmt.Println(app.ask(ctx, sip.OPTIONS, "mcptt"))
	fmt.Println(app.ask(ctx, sip.MESSAGE, "mcptt")) // the server knows no such sender
	// Output:
	// SIP/2.0 200 From The Application <nil>
	// SIP/2.0 404 Not Found <nil>
}
