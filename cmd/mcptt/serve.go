package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/datafolder"
	"github.com/go-mcptt/mcptt/internal/tool/serverconfig"
	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/admin"
	"github.com/go-mcptt/mcptt/server/store"
)

var serveCommand = command{
	name:      "serve",
	arguments: "[--config FILE] [--sip ADDR] [--http ADDR] [--data DIR]",
	summary:   "Run a whole MCPTT server: login, keys, groups and calls",
	details: `With no --config it listens on loopback, writes example users and groups to mcptt.yaml in
the data folder, and prints the commands that connect clients. SIGHUP reloads the file.
See docs/server.md, docs/operating.md and docs/cluster.md.`,
	example: `mcptt serve
mcptt serve --config mcptt.yaml --data /var/lib/mcptt
mcptt serve --config mcptt.yaml --etcd http://10.0.0.1:2379 --node a --cluster-key cluster.key`,
	graceful: true,
	define: func(flags *flag.FlagSet) action {
		var s serving
		flags.StringVar(&s.config, "config", "", "read users, groups and settings from `FILE`")
		flags.StringVar(&s.sip, "sip", "", "take SIP at `ADDR` (default: the file's, or "+serverconfig.DefaultSIP+")")
		flags.StringVar(&s.http, "http", "", "take HTTPS at `ADDR` (default: the file's, or "+serverconfig.DefaultHTTP+")")
		flags.StringVar(&s.data, "data", defaultData, "keep keys and users' groups in `DIR`")
		flags.StringVar(&s.keyFile, "key-file", "", "keep the store encrypted under the key in `FILE`")
		flags.BoolVar(&s.check, "check", false, "only read the configuration and report its mistakes")
		flags.BoolVar(&s.newPasswords, "new-passwords", false, "give the example users new passwords, and print them")
		flags.TextVar(&s.level, "log-level", slog.LevelInfo, "log from `LEVEL` up: debug, info, warn or error")
		flags.BoolVar(&s.jsonLogs, "log-json", false, "log in JSON")
		flags.StringVar(&s.node, "node", "", "be the cluster's node called `NAME`")
		flags.StringVar(&s.nodeAddress, "node-address", "", "listen for the other nodes at `ADDR` (default: a free port on the SIP host)")
		s.clusterFlags.define(flags)
		return s.run
	},
}

const (
	defaultData   = "mcptt-data"
	startLimit    = 30 * time.Second // an outside issuer has to answer
	shutdownGrace = 5 * time.Second  // for clients to answer their BYE
)

// serving is one run of the server.
type serving struct {
	config, sip, http, data, keyFile string
	check, newPasswords, jsonLogs    bool
	level                            slog.Level

	node, nodeAddress string
	clusterFlags      clusterFlags
	cluster           *openCluster // nil for a server that is alone

	path   string // of the configuration in use
	file   *serverconfig.File
	logins []datafolder.Login // passwords made just now
	ca     string             // the file that clients must trust, if any

	folder      *datafolder.Folder
	hosts       []string // for a certificate that the folder issues
	credentials credentials
	hangups     <-chan os.Signal
	started     func()
}

// collectEagerly keeps the garbage of a large configuration from doubling what a start takes, until done is called.
func collectEagerly() (done func()) {
	const eager = 12
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	debug.SetGCPercent(eager)
	return func() { debug.SetGCPercent(100) }
}

func (s *serving) run(ctx context.Context, c console, args []string) error {
	if err := cmp.Or(noArguments(args), checkAddress("--sip", s.sip), checkAddress("--http", s.http), s.checkClusterFlags()); err != nil {
		return err
	}
	if s.newPasswords && (s.config != "" || s.check) {
		return usageError(`--new-passwords goes with no --config or --check; "mcptt password" makes a hash for your own file`)
	}
	hangups, stop := catchHangups()
	defer stop()
	s.hangups, s.started = hangups, collectEagerly()
	defer s.started()
	if err := s.load(); err != nil {
		return err
	}
	if s.check {
		_, err := fmt.Fprintf(c.out, "No mistakes. Users: %d. Groups: %d.\n", len(s.file.Server.Users), len(s.file.Server.Groups))
		return err
	}
	key, err := readKeyFile(s.keyFile)
	if err != nil {
		return err
	}
	folder, err := datafolder.Open(s.data, key)
	if errors.Is(err, store.ErrKey) {
		return fmt.Errorf("%w; give it with --key-file", err)
	} else if err != nil {
		return err
	}
	s.folder = folder
	return errors.Join(s.serve(ctx, c, folder), folder.Store.Close())
}

func checkAddress(flag, address string) error {
	if address != "" && !yamlfile.IsAddress(address) {
		return usageError(fmt.Sprintf("%s: want a host and a port, such as 127.0.0.1:5060, not %q", flag, address))
	}
	return nil
}

// load creates nothing.
func (s *serving) load() (err error) {
	s.path = cmp.Or(s.config, filepath.Join(s.data, datafolder.ConfigFile))
	s.file, err = serverconfig.Load(s.path)
	if missing := errors.Is(err, fs.ErrNotExist) && s.config == ""; missing && s.clusterFlags.given() {
		// Example users would have other passwords on each node.
		return usageError("all nodes of a cluster need the same users and groups: give --config, or copy their file to " + s.path)
	} else if missing && !s.check {
		s.file, s.logins, err = datafolder.Example(s.path)
	} else if err == nil && s.newPasswords {
		s.file, s.logins, err = datafolder.NewPasswords(s.path, s.file)
	} else if err == nil {
		s.file.Text = "" // only a file that is made here is written
	}
	return err
}

func (s *serving) logger(c console) *slog.Logger {
	options := &slog.HandlerOptions{Level: s.level}
	if s.jsonLogs {
		return slog.New(slog.NewJSONHandler(c.err, options))
	}
	return slog.New(slog.NewTextHandler(c.err, options))
}

func (s *serving) serve(ctx context.Context, c console, folder *datafolder.Folder) error {
	// Under another configuration the store would drop the keys of this one's groups.
	if s.config == "" && folder.LastConfig() != "" {
		return fmt.Errorf("%s was last used with %s: give that with --config, or choose another folder with --data", s.data, folder.LastConfig())
	}
	log := s.logger(c)
	defer s.closeCluster()
	if err := s.openCluster(ctx, log); err != nil {
		return err
	}
	cfg, err := s.serverConfig(folder, log)
	if err != nil {
		return err
	}
	watch, err := listenForMonitors(ctx, s.file.Metrics)
	if err != nil {
		return err
	}
	defer watch.close()
	kept := keepRecords(&cfg, s.data, s.file.Audit, log)
	defer kept.close()
	watch.more = kept.metrics()
	doors, err := s.listenForAdmins(ctx, log)
	if err != nil {
		return err
	}
	defer doors.close()
	starting, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	service, err := admin.Start(starting, cfg, admin.Config{Load: s.loadAgain, Backup: s.backup})
	if err != nil {
		return err
	}
	s.started()
	srv := service.Server()
	defer srv.Close()
	watch.serve(ctx, srv, log)
	if err := folder.SetLastConfig(s.path); err != nil {
		return err
	}
	// Only now: a start that fails must leave no hashes of passwords that nobody saw.
	if s.logins != nil {
		if err := folder.Write(datafolder.ConfigFile, []byte(s.file.Text), 0o600); err != nil {
			return err
		}
	}
	doors.serve(service, s.credentials.adminTokens, log)
	s.greet(c.out, srv, watch.url(srv), doors)

	reloadOnHangup(ctx, s.hangups, service)
	log.Info("stopping", "calls", srv.Stats().Calls)
	s.drainBriefly(ctx, srv, log)
	stopping, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	if srv.Shutdown(stopping) != nil {
		log.Warn("some clients did not answer in time")
	}
	log.Info("stopped")
	return nil
}

func (s *serving) serverConfig(folder *datafolder.Folder, log *slog.Logger) (server.Config, error) {
	cfg := s.file.Server
	cfg.SIPAddress, cfg.HTTPAddress = cmp.Or(s.sip, cfg.SIPAddress), cmp.Or(s.http, cfg.HTTPAddress)
	cfg.Store, cfg.Logger, cfg.Identity.KeptHashes = folder.Store, log, true
	if c := s.cluster; c != nil {
		cfg.Store, cfg.Cluster = nil, &server.ClusterConfig{Backend: c.backend, Node: s.node, Key: c.key, Address: s.nodeAddress}
	}
	cfg.Location.OnReport = func(seen location.Sighting) {
		if at := seen.Report.Location.Position; at != nil {
			log.Debug("location", "user", seen.Client.User, "lat", at.Latitude, "lon", at.Longitude)
		}
	}
	s.hosts = hostsOf(cfg, s.file.Admin)
	loaded, err := s.credentialsOf(s.file)
	if err != nil {
		return cfg, err
	}
	s.credentials.current.Store(loaded)
	cfg.Identity.IssuerClient = &http.Client{Transport: &s.credentials}
	if s.file.PlainHTTP {
		return cfg, nil
	}
	cfg.TLS = s.credentials.tlsConfig()
	if loaded.issued {
		s.ca = folder.Path(datafolder.CAFile)
	}
	return cfg, nil
}

// hostsOf returns the names and addresses by which clients may reach a server.
func hostsOf(cfg server.Config, adminAddress string) []string {
	hosts := []string{"localhost", "127.0.0.1", "::1"}
	if cfg.SIPTLSAddress != "" {
		hosts = append(hosts, cfg.Domain) // partners know a server by it
	}
	if u, err := url.Parse(cfg.BaseURL); err == nil && u.Hostname() != "" {
		hosts = append(hosts, u.Hostname())
	}
	if cfg.PublicAddress.IsValid() {
		hosts = append(hosts, cfg.PublicAddress.String())
	}
	for _, address := range []string{cfg.SIPAddress, cfg.HTTPAddress, cfg.SIPTLSAddress, adminAddress} {
		if address == "" {
			continue
		}
		host, _, _ := net.SplitHostPort(address)
		ip, err := netip.ParseAddr(host)
		if err == nil && !ip.IsUnspecified() {
			hosts = append(hosts, ip.WithZone("").String())
			continue
		} else if err != nil && host != "" {
			hosts = append(hosts, host)
		}
		own, _ := net.InterfaceAddrs() // a wildcard or a name may mean any of them
		for _, a := range own {
			if prefix, err := netip.ParsePrefix(a.String()); err == nil {
				hosts = append(hosts, prefix.Addr().String())
			}
		}
	}
	slices.Sort(hosts)
	return slices.Compact(hosts)
}
