// NVRTC of the version MAJOR.8. An image is the source behind a line that says what it was compiled for, and by what.

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <string>
#include <vector>

#include "device.h"

enum { SUCCESS = 0, INVALID_OPTION = 5, COMPILATION = 6 };

struct Program { std::string source, image, log; bool is_cubin; };

static const std::vector<int> KNOWN = MAJOR == 12 ? std::vector{60, 70, 75, 80, 86, 87, 89, 90} : std::vector{75, 80, 86, 89, 90, 100, 101, 120};

static int copy(const std::string& text, char* to) { memcpy(to, text.c_str(), text.size() + 1); return SUCCESS; }

extern "C" {

int nvrtcVersion(int* major, int* minor) { *major = MAJOR; *minor = 8; return SUCCESS; }
int nvrtcGetNumSupportedArchs(int* count) { *count = KNOWN.size(); return SUCCESS; }
int nvrtcGetSupportedArchs(int* all) { std::copy(KNOWN.begin(), KNOWN.end(), all); return SUCCESS; }

int nvrtcCreateProgram(Program** program, const char* source, const char*, int headers, const char**, const char**) {
    REQUIRE(headers == 0);
    *program = new Program{source};
    stand_in_holds("programs", 1);
    return SUCCESS;
}

int nvrtcDestroyProgram(Program** program) {
    delete *program;
    stand_in_holds("programs", -1);
    return SUCCESS;
}

int nvrtcCompileProgram(Program* program, int count, const char** options) {
    if (FAILS) return program->log = "egp.cu(1): error: injected", COMPILATION;
    char kind[16];
    int target;
    if (count < 1 || sscanf(options[0], "--gpu-architecture=%15[a-z]_%d", kind, &target) != 2) return INVALID_OPTION;
    if (!std::count(KNOWN.begin(), KNOWN.end(), target)) return INVALID_OPTION;
    program->is_cubin = strcmp(kind, "sm") == 0;
    program->image = std::string("// ") + kind + " " + std::to_string(target) + " " + std::to_string(1000 * MAJOR + 80) + "\n" + program->source;
    return SUCCESS;
}

int nvrtcGetProgramLogSize(Program* program, size_t* size) { *size = program->log.size() + 1; return SUCCESS; }
int nvrtcGetProgramLog(Program* program, char* log) { return copy(program->log, log); }
int nvrtcGetCUBINSize(Program* program, size_t* size) { REQUIRE(program->is_cubin); *size = program->image.size() + 1; return SUCCESS; }
int nvrtcGetCUBIN(Program* program, char* image) { return copy(program->image, image); }
int nvrtcGetPTXSize(Program* program, size_t* size) { REQUIRE(!program->is_cubin); *size = program->image.size() + 1; return SUCCESS; }
int nvrtcGetPTX(Program* program, char* image) { return copy(program->image, image); }
}
