//go:build unix

package faults

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/store"
)

// serverVariable makes the test binary a server.
const serverVariable = "MCPTT_FAULTS_SERVER"

const (
	password = "correct horse"
	// The fault happens in one group, while the other holds a call.
	troubled, quiet = "sip:troubled@mcptt.example", "sip:quiet@mcptt.example"
)

func userID(name string) string { return "sip:" + name + "@mcptt.example" }

// A setup is the first thing that the server process reads.
type setup struct {
	Store      string
	Protection server.Protection
}

// An order is each later one. The zero value only asks for a report.
type order struct {
	Hurry    int64 // that many of the next connections get a twentieth of each timeout
	DiskFull *bool
	Collect  bool // the garbage, and measure the heap
}

type report struct {
	usage
	server.Stats
	URL        string
	Affiliates int   // of the quiet group
	Hurry      int64 // connections still to come
	Groups     []string
}

type usage struct{ Goroutines, Descriptors, Heap int }

func measure(collect bool) usage {
	open, _ := os.ReadDir("/dev/fd") // the test checks that there are some
	u := usage{Goroutines: runtime.NumGoroutine(), Descriptors: len(open)}
	if collect {
		runtime.GC()
		runtime.GC() // which empties the pools
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		u.Heap = int(m.HeapAlloc)
	}
	return u
}

func TestMain(m *testing.M) {
	if os.Getenv(serverVariable) == "" {
		os.Exit(m.Run())
	}
	if err := serve(json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)); !errors.Is(err, io.EOF) {
		fmt.Fprintln(os.Stderr, "server process:", err)
		os.Exit(1)
	}
}

func serve(orders *json.Decoder, reports *json.Encoder) error {
	var s setup
	if err := orders.Decode(&s); err != nil {
		return err
	}
	var hurry atomic.Int64
	cfg, err := s.config(&hurry)
	if err != nil {
		return err
	}
	srv, err := server.Start(context.Background(), cfg)
	for err == nil {
		var o order
		if err = orders.Decode(&o); err == nil && o.DiskFull != nil {
			err = fillDisk(s.Store, *o.DiskFull)
		}
		hurry.Add(o.Hurry)
		r := report{usage: measure(o.Collect), Stats: srv.Stats(), Hurry: hurry.Load(), URL: srv.InitialConfigURL(), Affiliates: len(srv.Affiliates(quiet))}
		for _, g := range srv.Groups() {
			r.Groups = append(r.Groups, g.ID)
		}
		err = errors.Join(err, reports.Encode(r))
	}
	return err
}

// fillDisk has the kernel refuse to let the store grow.
func fillDisk(path string, full bool) error {
	var limit syscall.Rlimit
	info, err := os.Stat(path)
	if err = errors.Join(err, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit)); err != nil {
		return err
	}
	if limit.Cur = limit.Max; full {
		assign(&limit.Cur, info.Size())
	}
	return syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit)
}

// assign bridges the systems' types for a limit.
func assign[T int64 | uint64](to *T, value int64) { *to = T(value) }

func inherit[T any](descriptor uintptr, open func(*os.File) (T, error)) (T, error) {
	f := os.NewFile(descriptor, "socket")
	defer f.Close()
	return open(f)
}

// config takes over the test's sockets, whose ports therefore outlast a restart.
func (s setup) config(hurry *atomic.Int64) (server.Config, error) {
	packets, packetsErr := inherit(3, net.FilePacketConn)
	sip, sipErr := inherit(4, net.FileListener)
	web, webErr := inherit(5, net.FileListener)
	file, storeErr := store.Open(s.Store)
	hash, hashErr := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	if err := errors.Join(packetsErr, sipErr, webErr, storeErr, hashErr); err != nil {
		return server.Config{}, err
	}
	cfg := server.Config{SIPAddress: sip.Addr().String(), HTTPAddress: web.Addr().String(), Store: file}
	cfg.Identity.Protection = s.Protection
	cfg.Listen = func(_ context.Context, _, address string) (net.Listener, error) {
		if address == cfg.HTTPAddress {
			return hurriedListener{web, hurry}, nil
		}
		return hurriedListener{sip, hurry}, nil
	}
	cfg.ListenPacket = func(ctx context.Context, network, address string) (net.PacketConn, error) {
		if address == cfg.SIPAddress {
			return packets, nil
		}
		return new(net.ListenConfig).ListenPacket(ctx, network, address)
	}
	for group, names := range map[string]string{troubled: "ann bob cat", quiet: "xia yan"} {
		g := server.Group{ID: group, Protected: s.Protection == server.ProtectionRequired, HangTime: time.Hour}
		for name := range strings.FieldsSeq(names) {
			id := userID(name)
			g.Members = append(g.Members, server.Member{User: id, Priority: 1})
			cfg.Users = append(cfg.Users, server.User{ID: id, Rights: server.DispatcherRights(), ImplicitGroups: []string{group}})
			cfg.Identity.Accounts = append(cfg.Identity.Accounts, server.Account{User: id, PasswordHash: string(hash)})
		}
		cfg.Groups = append(cfg.Groups, g)
	}
	return cfg, nil
}

type hurriedListener struct {
	net.Listener
	left *atomic.Int64
}

func (l hurriedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil || l.left.Load() == 0 {
		return conn, err
	}
	l.left.Add(-1)
	return hurriedConn{conn}, conn.(*net.TCPConn).SetWriteBuffer(4096) // so that it soon fills
}

type hurriedConn struct{ net.Conn }

func hurried(deadline time.Time) time.Time {
	if deadline.IsZero() {
		return deadline
	}
	return time.Now().Add(time.Until(deadline) / 20)
}

func (c hurriedConn) SetReadDeadline(t time.Time) error  { return c.Conn.SetReadDeadline(hurried(t)) }
func (c hurriedConn) SetWriteDeadline(t time.Time) error { return c.Conn.SetWriteDeadline(hurried(t)) }
