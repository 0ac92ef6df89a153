package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/tool/radio"
	"github.com/go-mcptt/mcptt/internal/tool/serverconfig"
)

const passwordVariable = "MCPTT_PASSWORD"

var clientCommand = command{
	name:      "client",
	arguments: "--server URL --user NAME [--ca FILE] [--direct] [--sound] [--record FILE]",
	summary:   "Be a radio in the terminal: call, push to talk, play and record speech",
	details: `The password comes from --password, --password-file or ` + passwordVariable + `, or is asked for.
At a terminal, Enter alone pushes to talk and releases. Any other standard input is a script:
the first command that fails ends it with status 1, and its end hangs up.

Commands:
` + strings.Join(radio.Help(), "\n"),
	example: `mcptt client --server https://127.0.0.1:8443 --ca mcptt-data/ca.pem --user bob --record heard.wav
printf 'call fire\nplay hello.wav\n' | mcptt client --server https://mcptt.example.org --user alice --password-file secret`,
	graceful: true,
	define: func(flags *flag.FlagSet) action {
		var t tuning
		flags.Func("server", "the server's `URL`, or that of its UE initial configuration; repeat it for each node of a cluster",
			func(address string) error { t.servers = append(t.servers, address); return nil })
		flags.StringVar(&t.user, "user", "", "log in as `NAME`")
		flags.StringVar(&t.password, "password", "", "the `PASSWORD`; other users of this machine can see it")
		flags.StringVar(&t.passwordFile, "password-file", "", "read the password from the first line of `FILE`")
		flags.StringVar(&t.tokenFile, "token-file", "", "use the access token in `FILE` instead of logging in")
		flags.StringVar(&t.proxy, "proxy", "", "send SIP to `ADDR`: HOST:PORT or a SIP URI (default: as the initial configuration says)")
		flags.StringVar(&t.psi, "psi", "", "the SIP `URI` of the MCPTT server (default: as the initial configuration says)")
		flags.StringVar(&t.ca, "ca", "", "trust the PEM certificates in `FILE` instead of the system's")
		flags.StringVar(&t.listen, "listen", "", "take SIP and media at `ADDR` (default: a free port)")
		flags.StringVar(&t.codec, "codec", "", "place calls in `CODEC`: pcmu or amr-wb (default: amr-wb, if its libraries are installed)")
		flags.StringVar(&t.record, "record", "", "write what is heard to `FILE`, a .wav or an .awb")
		flags.BoolVar(&t.sound, "sound", false, "use the microphone and the speaker")
		flags.BoolVar(&t.manualAnswer, "manual-answer", false, "have calls ring until they are accepted")
		t.direct.define(flags)
		return t.run
	},
}

const (
	// connectLimit outlasts SIP's own 32 s, after which the next proxy is tried or the cause is known.
	connectLimit = 2 * time.Minute
	natKeepAlive = 15 * time.Second
)

// tuning is the flags of the client.
type tuning struct {
	servers                                                 []string
	user, password, passwordFile, ca, listen, codec, record string
	tokenFile, proxy, psi                                   string
	direct                                                  directTuning
	manualAnswer, sound                                     bool
}

func (t *tuning) run(ctx context.Context, c console, args []string) error {
	codec, fallback, err := t.preferredCodec()
	if err := cmp.Or(noArguments(args), checkAddress("--listen", t.listen), err); err != nil {
		return err
	}
	cfg, err := t.config()
	if err != nil {
		return err
	}
	if len(t.servers) > 0 {
		if cfg.Identity.Password, err = t.findPassword(ctx, c); err != nil {
			return err
		}
	}
	var device *radio.Device
	if t.sound {
		if device, err = radio.OpenDevice(); err != nil {
			return fmt.Errorf("--sound: %w", err)
		}
		defer device.Close()
	}
	if id, release, err := keptClientID(cfg.Identity.InitialConfigURL, t.user); err != nil {
		c.complain("mcptt client", fmt.Errorf("the client ID will not be kept: %w", err))
	} else {
		cfg.ClientID = id
		defer func() { _ = release() }() // the end of the process does it too
	}
	connecting, cancel := context.WithTimeout(ctx, connectLimit)
	defer cancel()
	warnings := &tolerance{say: func(line string) { fmt.Fprintln(c.err, line) }}
	connected, err := t.connect(connecting, cfg, warnings)
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		return fmt.Errorf("%w\ngive the server's authority with --ca; that of \"mcptt serve\" is ca.pem in its data folder", err)
	} else if err != nil {
		return err
	}
	panel, err := openPanel(c)
	if err != nil {
		return errors.Join(err, connected.Close())
	}
	r := radio.New(connected, codec, panel)
	warnings.sayBy(panel.warn)
	if fallback != nil {
		panel.warn("warning: calls are placed in PCMU, which handsets may lack: " + fallback.Error())
	}
	if device != nil {
		r.UseDevice(device)
	}
	if t.record != "" {
		err = r.Record(t.record)
	}
	r.Listen()
	if err == nil {
		err = panel.operate(ctx, r)
	}
	return errors.Join(err, r.Close(), panel.close())
}

// preferredCodec also returns why it falls back to PCMU, if it does.
func (t *tuning) preferredCodec() (codec call.Codec, fallback, err error) {
	kind := radio.WAV
	if t.record != "" {
		if kind, err = radio.KindOf(t.record); err != nil {
			return 0, nil, usageError("--record " + err.Error())
		}
	}
	named, ok := radio.ParseCodec(t.codec)
	switch {
	case ok:
		return named, nil, nil
	case t.codec != "":
		return 0, nil, usageError(fmt.Sprintf("--codec: want pcmu or amr-wb, not %q", t.codec))
	case kind == radio.AWB, amrwb.Available() == nil: // an .awb file needs no codec
		return call.AMRWB, nil, nil
	}
	return call.PCMU, amrwb.Available(), nil
}

func (t *tuning) config() (cfg client.Config, err error) {
	if cfg.Direct, err = t.direct.config(t.user); err != nil {
		return cfg, err
	}
	if cfg.Direct != nil && len(t.servers) == 0 {
		cfg.Calls.ManualAnswer = t.manualAnswer
		return cfg, nil
	}
	if len(t.servers) == 0 || t.user == "" && t.tokenFile == "" {
		return cfg, usageError(`give --server and --user; "mcptt serve" prints the whole command`)
	}
	var urls []string
	var local netip.Addr
	for i, server := range t.servers {
		u, err := initialConfigURL(server)
		if err != nil {
			return cfg, err
		}
		urls = append(urls, u.String())
		if ip, _ := netip.ParseAddr(u.Hostname()); i == 0 || !ip.IsLoopback() {
			local = ip
		}
	}
	cfg.Identity = client.IdentityConfig{InitialConfigURL: urls[0], OtherInitialConfigURLs: urls[1:], Username: t.user}
	if err := t.aim(&cfg); err != nil {
		return cfg, err
	}
	cfg.Calls = client.CallConfig{ManualAnswer: t.manualAnswer, KeepAlive: natKeepAlive}
	if local.IsLoopback() {
		cfg.SIPAddress = netip.AddrPortFrom(local, 0).String()
	}
	cfg.SIPAddress = cmp.Or(t.listen, cfg.SIPAddress)
	if t.ca == "" {
		return cfg, nil
	}
	certificates, err := serverconfig.ReadPEM(t.ca)
	if err != nil {
		return cfg, fmt.Errorf("--ca: %w", err)
	}
	cfg.TLS = (&tls.Config{RootCAs: x509.NewCertPool()})
	if !cfg.TLS.RootCAs.AppendCertsFromPEM(certificates) {
		return cfg, fmt.Errorf("--ca: %s holds no PEM certificate", t.ca)
	}
	return cfg, nil
}

func (t *tuning) findPassword(ctx context.Context, c console) (string, error) {
	switch {
	case t.tokenFile != "" && t.password+t.passwordFile != "":
		return "", usageError("give --token-file or a password, not both")
	case t.tokenFile != "":
		return "", nil
	case t.password != "" && t.passwordFile != "":
		return "", usageError("give --password or --password-file, not both")
	case t.passwordFile != "":
		f, err := os.Open(t.passwordFile)
		if err != nil {
			return "", fmt.Errorf("--password-file: %w", err)
		}
		defer f.Close()
		return readPassword(f)
	}
	if password := cmp.Or(t.password, os.Getenv(passwordVariable)); password != "" {
		return password, nil
	}
	keyboard := terminal(c.in)
	if keyboard == nil && terminal(c.err) != nil { // a script has standard input, but someone watches
		name := "/dev/tty"
		if runtime.GOOS == "windows" {
			name = "CONIN$"
		}
		if tty, err := os.OpenFile(name, os.O_RDWR, 0); err == nil {
			defer tty.Close()
			keyboard = tty
		}
	}
	if keyboard == nil {
		return "", usageError("there is no terminal to ask for the password: give --password-file, or set " + passwordVariable)
	}
	return c.askPassword(ctx, keyboard, "Password for "+t.user+": ")
}
