package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"unicode/utf8"

	"github.com/go-mcptt/mcptt/internal/tool/datafolder"
	"github.com/go-mcptt/mcptt/server/admin"
	"github.com/go-mcptt/mcptt/server/store"
)

func (a *administering) reload(ctx context.Context, _ string) error {
	return ask(ctx, a, http.MethodPost, "reload", func(s *sheet, done admin.Reloaded) {
		if len(done.Changes) == 0 {
			s.line("No user, group or certificate has changed.")
		}
		for _, change := range done.Changes {
			s.row(change)
		}
		for _, setting := range done.NeedRestart {
			s.line("%s needs a restart", setting)
		}
	})
}

func (a *administering) revoke(ctx context.Context, user string) error {
	return ask(ctx, a, http.MethodPost, a.userPath(user, "revoke"), func(s *sheet, done admin.Devices) {
		for _, device := range done.Devices {
			s.line("Revoked %s on %s.", done.User, device)
		}
		if len(done.Devices) == 0 {
			s.line("%s has no device. Any tokens are void.", done.User)
		}
		s.line("The user's groups have new keys.")
		s.line("The user can still log in on a new device. If the radio held the password, change the password now.")
	})
}

func (a *administering) reinstate(ctx context.Context, user string) error {
	return ask(ctx, a, http.MethodPost, a.userPath(user, "reinstate"), func(s *sheet, done admin.Devices) {
		for _, device := range done.Devices {
			s.line("%s can log in on %s again.", done.User, device)
		}
	})
}

func (a *administering) end(ctx context.Context, call string) error {
	return ask(ctx, a, http.MethodDelete, "calls/"+url.PathEscape(call), func(s *sheet, done admin.Ended) { s.line("Ended %s.", done.ID) })
}

func (a *administering) clear(ctx context.Context, group string) error {
	return ask(ctx, a, http.MethodDelete, "alerts/"+url.PathEscape(group), func(s *sheet, done admin.Ended) {
		s.line("%s has no emergency or alert now.", done.ID)
	})
}

// written is the result of a command that writes files.
type written struct {
	Files    []string `json:"files"`
	Replaced []string `json:"replaced,omitzero"` // where those of before are
}

func (a *administering) wrote(w written, advice string) error {
	return tell(a, w, func(s *sheet, w written) {
		for _, file := range w.Files {
			s.line("Wrote %s.", file)
		}
		for _, file := range w.Replaced {
			s.line("What was there is now %s.", file)
		}
		s.row(advice)
	})
}

func (a *administering) keys(ctx context.Context, dir string) error {
	keys, err := fetch[admin.Keys](ctx, a, http.MethodPost, "keys?"+url.Values{"user": a.users}.Encode())
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	init, keyProv := filepath.Join(dir, "init.xml"), filepath.Join(dir, "keyprov.xml")
	err = errors.Join(datafolder.WriteFile(init, []byte(keys.Init), 0o600), datafolder.WriteFile(keyProv, []byte(keys.KeyProv), 0o600))
	if err != nil {
		return err
	}
	const advice = "Give both with --keys. They can also pose as the server and its users, so delete them after use."
	return a.wrote(written{Files: []string{init, keyProv}}, advice)
}

func (a *administering) backup(ctx context.Context, file string) error {
	if old, err := os.Stat(file); err == nil {
		live, _ := os.Stat(filepath.Join(a.data, datafolder.StoreFile)) // none is no match
		if !old.Mode().IsRegular() || os.SameFile(old, live) {
			return fmt.Errorf("%s is the store itself, or no plain file", file)
		}
	}
	body, err := a.request(ctx, http.MethodGet, "backup")
	if err != nil {
		return err
	}
	defer body.Close()
	data, err := io.ReadAll(body)
	if err == nil {
		err = datafolder.WriteFile(file, data, 0o600)
	}
	if err != nil {
		return err
	}
	const advice = "It holds the server's secrets. It has no key file, and no configuration from outside the data folder."
	return a.wrote(written{Files: []string{file}}, advice)
}

func (a *administering) restore(ctx context.Context, file string) error {
	if a.clusterFlags.given() {
		return a.restoreCluster(ctx, file)
	} else if a.keyFile != "" {
		return usageError("restore takes --key-file only with --etcd: a folder gets the store as it is")
	}
	backup, err := os.Open(file)
	if err != nil {
		return err
	}
	defer backup.Close()
	replaced, err := datafolder.Restore(a.data, backup)
	if err != nil {
		return err
	}
	done := written{Files: []string{filepath.Join(a.data, datafolder.StoreFile)}, Replaced: replaced}
	return a.wrote(done, restoreAdvice)
}

const restoreAdvice = "Devices that were revoked after the backup are no longer: revoke them again."

// changeKey takes "" for no encryption.
func (a *administering) changeKey(_ context.Context, newKeyFile string) error {
	if a.keyFile == "" && newKeyFile == "" {
		return usageError("decrypt needs --key-file")
	}
	from, fromErr := readKeyFile(a.keyFile)
	to, toErr := readKeyFile(newKeyFile)
	path := filepath.Join(a.data, datafolder.StoreFile)
	if err := errors.Join(fromErr, toErr); err != nil {
		return err
	}
	if err := store.ChangeKey(path, from, to); err != nil {
		return err
	}
	return a.wrote(written{Files: []string{path}}, "Earlier backups stay as they were.")
}

// readKeyFile returns nil for no file. What an editor may add around the key is not part of it.
func readKeyFile(path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("the key file: %w", err)
	}
	defer file.Close()
	const most = 4096
	data, err := io.ReadAll(io.LimitReader(file, most+1))
	if err != nil {
		return nil, fmt.Errorf("the key file: %w", err)
	}
	key := data
	if utf8.Valid(data) { // random octets, which next to never are, count whole
		key = bytes.Trim(data, "\ufeff \t\r\n")
	}
	if len(key) < store.MinKeySize || len(data) > most {
		return nil, fmt.Errorf(`%s: want a random key of %d to %d octets, as from "openssl rand -hex 32"`, path, store.MinKeySize, most)
	}
	return key, nil
}
