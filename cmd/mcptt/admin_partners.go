package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/datafolder"
	"github.com/go-mcptt/mcptt/internal/tool/serverconfig"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

func (a *administering) partners(ctx context.Context, _ string) error {
	heading := []string{"PARTNER", "ADDRESSES", "SECURITY", "SINCE", "FAILURES", "DIALOGS", "STATE"}
	return list(ctx, a, "partners", heading, func(s *sheet, l server.Link) {
		security, state := "plain", "down: "+l.Cause
		if l.TLS {
			security = "TLS"
		}
		if l.SPK != "" {
			security += ", SPK " + l.SPK
		}
		if l.Up {
			state = fmt.Sprintf("up, %.1f ms", l.RoundTrip*1000)
		}
		since := l.Since.Local().Format(time.DateTime)
		s.row(l.Partner, strings.Join(l.Addresses, ","), security, since, fmt.Sprint(l.Failures), fmt.Sprint(l.Dialogs), state)
	})
}

// card passes on the fields of a later server's card too.
func (a *administering) card(ctx context.Context, file string) error {
	card, err := fetch[json.RawMessage](ctx, a, http.MethodGet, "card")
	if err != nil {
		return err
	}
	text, err := json.MarshalIndent(card, "", "  ")
	if err != nil {
		return err
	}
	if err := writeNew(file, append(text, '\n'), 0o644); err != nil {
		return err
	}
	return a.wrote(written{Files: []string{file}}, "Give it to the partner's operator. It holds no secret, but must arrive unchanged.")
}

func (a *administering) spk(_ context.Context, file string) error {
	key, err := mikey.NewKey(rand.Reader, mikey.SPK)
	if err != nil {
		return err
	}
	if err := writeNew(file, serverconfig.FormatSPK(key), 0o600); err != nil {
		return err
	}
	return a.wrote(written{Files: []string{file}}, "It is a secret of two servers. Give it to one partner's operator, and to nobody else.")
}

// writeNew replaces no file, since that may be the key or the card that a link depends on.
func writeNew(path string, data []byte, mode os.FileMode) error {
	if _, err := os.Lstat(path); !errors.Is(err, os.ErrNotExist) {
		return errors.Join(fmt.Errorf("%s is there already; choose another name", path), err)
	}
	return datafolder.WriteFile(path, data, mode)
}
