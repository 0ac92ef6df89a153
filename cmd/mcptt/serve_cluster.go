package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/datafolder"
	"github.com/go-mcptt/mcptt/server"
)

func (s *serving) checkClusterFlags() error {
	switch inCluster := s.clusterFlags.given(); {
	case !inCluster && s.node+s.nodeAddress != "":
		return usageError("a node needs --etcd and --cluster-key")
	case inCluster && s.node == "":
		return usageError("each node of a cluster needs a name of its own: give --node")
	case inCluster && s.newPasswords:
		return usageError("--new-passwords would change this node's users alone")
	}
	return cmp.Or(s.clusterFlags.check(), checkAddress("--node-address", s.nodeAddress))
}

// openCluster leaves s.cluster nil for a server that is alone.
func (s *serving) openCluster(ctx context.Context, log *slog.Logger) (err error) {
	if !s.clusterFlags.given() {
		return s.folder.CheckAlone()
	}
	s.cluster, err = s.clusterFlags.open(ctx, log)
	if err != nil {
		return err
	}
	err = s.folder.Join(func(records map[string][]byte) (map[string][]byte, error) {
		limited, cancel := context.WithTimeout(ctx, startLimit)
		defer cancel()
		return s.cluster.store.Establish(limited, records)
	})
	if err != nil {
		return fmt.Errorf("%s: %w", s.data, err)
	}
	return nil
}

func (s *serving) backup(w io.Writer) error {
	if s.cluster == nil {
		return s.folder.Backup(w)
	}
	ctx, cancel := context.WithTimeout(context.Background(), startLimit)
	defer cancel()
	return datafolder.Cluster{Store: s.cluster.store, Key: s.cluster.key}.Backup(ctx, w, s.folder.Path(datafolder.ConfigFile))
}

func (s *serving) closeCluster() {
	if s.cluster != nil {
		s.cluster.backend.Close()
	}
}

// drainLimit leaves time to stop within the 30 s that supervisors commonly allow.
const drainLimit = 15 * time.Second

// drainBriefly spares a node's clients the wait for a take-over, unless there is nowhere for them to go.
func (s *serving) drainBriefly(ctx context.Context, srv *server.Server, log *slog.Logger) {
	if s.cluster == nil {
		return
	}
	limited, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainLimit)
	defer cancel()
	if err := srv.Drain(limited); err != nil {
		log.Info("not drained", "cause", err)
	}
}
