package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"
	"github.com/google/uuid"
)

// maxClientIDs bounds the clients of one user and server that keep an ID at one time.
const maxClientIDs = 64

// keptClientID returns the client ID of an earlier run, so that a radio that has crashed takes
// its own place at the server. Clients that run side by side lock one each, until release.
func keptClientID(server, user string) (id string, release func() error, err error) {
	folder, err := os.UserConfigDir()
	if err != nil {
		return "", nil, err
	}
	folder = filepath.Join(folder, "mcptt", "client-ids")
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return "", nil, err
	}
	for number := range maxClientIDs {
		path := filepath.Join(folder, fmt.Sprintf("%.8x-%d", sha256.Sum256([]byte(server+" "+user)), number+1))
		lock := flock.New(path + ".lock")
		if free, err := lock.TryLock(); err != nil {
			return "", nil, err
		} else if !free {
			continue
		}
		if id, err = readOrMakeClientID(path); err != nil {
			return "", nil, errors.Join(err, lock.Close())
		}
		return id, lock.Close, nil
	}
	return "", nil, fmt.Errorf("all %d in %s are in use", maxClientIDs, folder)
}

func readOrMakeClientID(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	text := strings.Trim(string(data), "\ufeff \t\r\n")
	if text == "" {
		id := uuid.New().URN()
		return id, os.WriteFile(path, []byte(id+"\n"), 0o600)
	}
	id, err := uuid.Parse(text)
	if err != nil {
		return "", fmt.Errorf("%s holds no UUID", path)
	}
	return id.URN(), nil
}
