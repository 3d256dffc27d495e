//go:build !purego

#include "textflag.h"

// A sum XORs a list of sources into DST, over the bytes from AT up to END. The
// list runs from FIRST up to LAST.
#define DST   R0
#define AT    R1
#define END   R2
#define FIRST R3
#define LAST  R4
#define ENTRY R5
#define PTR   R6
#define TMP   R7
#define BITS  R8

// TILES runs while a tile of size bytes is left. A tile stays in registers until
// all sources are in it, and is stored once. Each kernel defines NEXT_SOURCE,
// which finds the source of ENTRY and moves on to the next.
#define TILES(size, CLEAR, ADD_IN, STORE, tile, source, store, done) \
tile:                \
	ADD  $size, AT, TMP; \
	CMP  END, TMP;       \
	BHI  done;           \
	CLEAR;               \
	MOVD FIRST, ENTRY;   \
source:              \
	CMP  LAST, ENTRY;    \
	BHS  store;          \
	NEXT_SOURCE;         \
	ADD  AT, PTR;        \
	ADD_IN;              \
	B    source;         \
store:               \
	ADD  AT, DST, PTR;   \
	STORE;               \
	ADD  $size, AT;      \
	B    tile;           \
done:

#define CLEAR_4(a, b, c, d) VMOVI $0, a.B16; VMOVI $0, b.B16; VMOVI $0, c.B16; VMOVI $0, d.B16
#define STORE_4(a, b, c, d) VST1.P [a.B16, b.B16, c.B16, d.B16], 64(PTR)
#define ADD_4(a, b, c, d) \
	VLD1.P 64(PTR), [V16.B16, V17.B16, V18.B16, V19.B16]; \
	VEOR   V16.B16, a.B16, a.B16;                         \
	VEOR   V17.B16, b.B16, b.B16;                         \
	VEOR   V18.B16, c.B16, c.B16;                         \
	VEOR   V19.B16, d.B16, d.B16

#define CLEAR_64 CLEAR_4(V0, V1, V2, V3)
#define ADD_64   ADD_4(V0, V1, V2, V3)
#define STORE_64 STORE_4(V0, V1, V2, V3)

#define CLEAR_256 CLEAR_64; CLEAR_4(V4, V5, V6, V7); CLEAR_4(V8, V9, V10, V11); CLEAR_4(V12, V13, V14, V15)
#define ADD_256   ADD_64; ADD_4(V4, V5, V6, V7); ADD_4(V8, V9, V10, V11); ADD_4(V12, V13, V14, V15)
#define STORE_256 STORE_64; STORE_4(V4, V5, V6, V7); STORE_4(V8, V9, V10, V11); STORE_4(V12, V13, V14, V15)

#define CLEAR_WORD MOVD ZR, BITS
#define ADD_8      MOVD (PTR), TMP; EOR TMP, BITS
#define STORE_8    MOVD BITS, (PTR)
#define ADD_1      MOVBU (PTR), TMP; EOR TMP, BITS
#define STORE_1    MOVB BITS, (PTR)

// SUM covers the bytes with ever smaller tiles.
#define SUM \
	TILES(256, CLEAR_256, ADD_256, STORE_256, tile256, source256, store256, done256); \
	TILES(64, CLEAR_64, ADD_64, STORE_64, tile64, source64, store64, done64);         \
	TILES(8, CLEAR_WORD, ADD_8, STORE_8, tile8, source8, store8, done8);              \
	TILES(1, CLEAR_WORD, ADD_1, STORE_1, tile1, source1, store1, done1)

// An entry is a slice header, of 24 bytes.
#define NEXT_SOURCE MOVD.P 24(ENTRY), PTR

// func xorNEON(dst []byte, sources [][]byte)
TEXT ·xorNEON(SB), NOSPLIT, $0-48
	MOVD dst_base+0(FP), DST
	MOVD dst_len+8(FP), END
	MOVD sources_base+24(FP), FIRST
	MOVD sources_len+32(FP), TMP
	ADD  TMP<<1, TMP, TMP
	ADD  TMP<<3, FIRST, LAST
	MOVD ZR, AT
	SUM
	RET

#undef NEXT_SOURCE

#define BUFFERS  R9
#define CODE_END R10
#define SUMS     R11
#define LOOP_END R12
#define LENGTH   R13
#define STEP     R14
#define START    R15

// An entry is a place: the number of a buffer, and an offset in it.
#define NEXT_SOURCE \
	LDPW.P 8(ENTRY), (PTR, TMP);   \
	ADD    PTR<<1, PTR, PTR;       \
	MOVD   (BUFFERS)(PTR<<3), PTR; \
	ADD    TMP, PTR

// func runNEON(code []int32, buffers [][]byte)
TEXT ·runNEON(SB), NOSPLIT, $0-48
	MOVD code_base+0(FP), LOOP_END
	MOVD code_len+8(FP), TMP
	MOVD buffers_base+24(FP), BUFFERS
	ADD  TMP<<2, LOOP_END, CODE_END

loop:
	CMP     CODE_END, LOOP_END
	BHS     done
	MOVD    LOOP_END, SUMS
	LDPW.P  8(SUMS), (LENGTH, STEP)
	MOVWU.P 4(SUMS), TMP
	ADD     TMP<<2, SUMS, LOOP_END
	MOVD    ZR, END

step:
	MOVD END, START
	ADD  STEP, END
	CMP  LENGTH, END
	CSEL HI, LENGTH, END, END
	MOVD SUMS, LAST

sum:
	MOVD    LAST, ENTRY
	MOVWU.P 4(ENTRY), LAST
	NEXT_SOURCE
	MOVD    PTR, DST
	MOVD    ENTRY, FIRST
	ADD     LAST<<3, FIRST, LAST
	MOVD    START, AT
	SUM
	CMP     LOOP_END, LAST
	BLO     sum
	CMP     LENGTH, END
	BLO     step
	B       loop

done:
	RET
