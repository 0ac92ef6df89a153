package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/go-mcptt/mcptt/client"
)

// directPatience is how long a radio that can start from its file waits for a first word from the server.
const directPatience = 3 * time.Second

// directTuning is the flags of a radio that works off-network.
type directTuning struct {
	on            bool
	address, file string
}

func (d *directTuning) define(flags *flag.FlagSet) {
	flags.BoolVar(&d.on, "direct", false, "work off-network too, from radio to radio; without --server, only so")
	flags.StringVar(&d.address, "direct-address", "", "the radio's `IP` address for --direct (default: the first with multicast)")
	flags.StringVar(&d.file, "radio-file", "", "keep the documents and keys for --direct in `FILE` (default: in your configuration folder)")
}

// config returns nil without --direct.
func (d *directTuning) config(user string) (cfg *client.DirectConfig, err error) {
	if !d.on {
		if d.address+d.file != "" {
			return nil, usageError("--direct-address and --radio-file are for --direct")
		}
		return nil, nil
	}
	cfg = &client.DirectConfig{File: d.file}
	if d.address != "" {
		if cfg.Address, err = netip.ParseAddr(d.address); err != nil {
			return nil, usageError(fmt.Sprintf("--direct-address: want an IP address of this machine, not %q", d.address))
		}
	}
	if cfg.File != "" {
		return cfg, nil
	}
	if user == "" {
		return nil, usageError("--direct needs --user or --radio-file")
	}
	folder, err := os.UserConfigDir()
	if err != nil {
		return nil, fmt.Errorf("give --radio-file: %w", err)
	}
	cfg.File = filepath.Join(folder, "mcptt", "radios", fmt.Sprintf("%.8x.json", sha256.Sum256([]byte(user))))
	return cfg, nil
}

func hasRadioFile(cfg client.Config) bool {
	if cfg.Direct == nil {
		return false
	}
	_, err := os.Stat(cfg.Direct.File)
	return !errors.Is(err, fs.ErrNotExist)
}

// startAlone starts a radio that has no server.
func startAlone(ctx context.Context, cfg client.Config, warnings *tolerance) (*client.Client, error) {
	if !hasRadioFile(cfg) {
		return nil, fmt.Errorf("there are no documents and keys in %s: run once with --direct and --server to get them", cfg.Direct.File)
	}
	cfg.Logger = slog.New(warnings)
	return client.New(ctx, cfg)
}
