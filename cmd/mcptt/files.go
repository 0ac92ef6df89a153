package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"

	"github.com/go-mcptt/mcptt/internal/tool/input"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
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
	flags.Func("keys", "read a KMS's KmsInit or KmsKeyProv response from `FILE`; repeatable", func(name string) error {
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
	var responses []*kms.Response
	for _, name := range files {
		response, err := readKeys(c, name)
		if err != nil {
			return nil, fmt.Errorf("--keys %s: %w", name, err)
		}
		responses = append(responses, response)
	}
	ring, err := kms.NewKeyring(responses...)
	if err != nil {
		return nil, fmt.Errorf("--keys: %w", err)
	}
	return observe.New(ring), nil
}

func readKeys(c console, name string) (*kms.Response, error) {
	r, size, err := c.open(name)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	data, err := input.ReadAll(r, size)
	if err != nil {
		return nil, err
	}
	return kms.ParseResponse(data)
}
