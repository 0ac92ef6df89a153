package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"

	"github.com/go-mcptt/mcptt/internal/radiofile"
	"github.com/go-mcptt/mcptt/internal/textio"
	"github.com/go-mcptt/mcptt/internal/tool/input"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/internal/tool/serverconfig"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// open opens a file, or standard input for "-". Its size is 0 if that is not known.
func (c console) open(name string) (r io.ReadCloser, size int64, err error) {
	r = io.NopCloser(c.in)
	file, _ := c.in.(*os.File)
	if name != "-" {
		if file, err = os.Open(name); err != nil {
			return nil, 0, errors.Unwrap(err) // the caller names the file
		}
		r = file
	}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		size = info.Size()
	}
	return r, size, nil
}

// keyFiles is the repeatable --keys flag.
type keyFiles []string

func defineKeys(flags *flag.FlagSet) *keyFiles {
	var files keyFiles
	flags.Func("keys", "read keys from `FILE`: a KMS's KmsInit or KmsKeyProv response, a radio's file or an SPK's; repeatable",
		func(name string) error {
			files = append(files, name)
			return nil
		})
	return &files
}

// load returns nil if there are no files.
func (files keyFiles) load(c console) (*observe.Keys, error) {
	if len(files) == 0 {
		return nil, nil
	}
	var found keyMaterial
	for _, name := range files {
		if err := found.read(c, name); err != nil {
			return nil, fmt.Errorf("--keys %s: %w", name, err)
		}
	}
	if len(found.responses) > 0 {
		ring, err := kms.NewKeyring(found.responses...)
		if err != nil {
			return nil, fmt.Errorf("--keys: %w", err)
		}
		found.addRing(ring)
	}
	keys := observe.New(&found.ring)
	keys.AddGroupKeys(found.groupKeys)
	return keys, nil
}

var spkFile = regexp.MustCompile(`^\s*(#|[0-9A-Fa-f]{8}\s)`)

// keyMaterial is what the files have given so far.
type keyMaterial struct {
	responses []*kms.Response // which make a keyring only together
	ring      mikey.Keyring
	groupKeys []mikey.Key
}

func (k *keyMaterial) addRing(ring *mikey.Keyring) {
	if ring != nil {
		k.ring.KeySets, k.ring.Domains = append(k.ring.KeySets, ring.KeySets...), append(k.ring.Domains, ring.Domains...)
	}
}

func (k *keyMaterial) read(c console, name string) error {
	r, size, err := c.open(name)
	if err != nil {
		return err
	}
	defer r.Close()
	data, err := input.ReadAll(r, size)
	if err != nil {
		return err
	}
	text, _, _ := textio.Decode(data) // the parser names a bad encoding
	if spkFile.Match(text) {
		spk, err := serverconfig.ParseSPK(text)
		if err == nil {
			k.groupKeys = append(k.groupKeys, *spk)
		}
		return err
	}
	if !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		response, err := kms.ParseResponse(data)
		k.responses = append(k.responses, response)
		return err
	}
	radio, err := radiofile.Parse(data)
	if err != nil {
		return err
	}
	k.addRing(radio.Ring)
	k.ring.Domains = append(k.ring.Domains, radio.PeerDomains...)
	for _, keys := range radio.GroupKeys {
		k.groupKeys = append(k.groupKeys, keys...)
	}
	return nil
}
